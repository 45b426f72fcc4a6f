"""Whole-process times on one machine."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measuring import (
    BITS,
    FOLDER,
    Cost,
    against,
    bits,
    in_turn,
    measure,
    plink2,
    report,
    screening,
    seconds_of,
    steps_kept,
    trace_of,
    warm_screen,
)
from benchmarks.panels import NAM, OUTBRED, Panel, against_baseline, mouse
from bits_cli.arrays import slices
from bits_cli.genotypes.sample_products import GRAM_BLOCK

_EXAMPLES = Path(__file__).absolute().parent.parent / "examples"
_SHORT = "--stop", "size", "--max-size", 200
_STRONG = "--lambda", "p/n"
_EXAMPLE = "--bed", _EXAMPLES / "geno.bed", "--pheno", _EXAMPLES / "starch.tsv", *_STRONG
_ONE_STEP = "--stop", "size", "--max-size", 1


def screen() -> None:
    against_baseline("`nam`, default screen", NAM, 45, *NAM.flags(), most_bytes=9e8)
    against_baseline("`outbred`, three λ, 200 steps each", OUTBRED, 120, *OUTBRED.flags(), *_SHORT)
    for panel in (NAM, OUTBRED):
        report(f"`{panel.design}`, `plink2 --glm`", panel.glm())


def first_run() -> None:
    def cold(*flags: object) -> Cost:
        with tempfile.TemporaryDirectory() as empty:
            return bits("screen", *flags, NUMBA_CACHE_DIR=empty)

    for job, flags, most in (("`nam`, λ = p/n", [*NAM.flags(), *_STRONG], 3.5), ("The README's example", _EXAMPLE, 5)):
        later, first = in_turn(screening(*flags), partial(cold, *flags))
        against(f"{job}, with an empty compile cache", first, "a later run", later.seconds, most)


def long_path() -> None:
    against_baseline("`nam`, λ = p/n, 3,951 steps", NAM, 3, *NAM.flags(), *_STRONG, "--stop", "size", rounds=1)
    trace = trace_of()
    x, y, penalty = NAM.calls(np.array(trace["marker_index"][1:])), NAM.trait(), trace["lambda"][0]
    x, y = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, ddof=1, keepdims=True), y - y.mean()
    gram = x @ x.T + penalty * np.eye(len(x))
    share_left = 1 - x @ y @ np.linalg.solve(gram, x @ y) / (y @ y)
    direct = (len(x) * np.log(penalty) - np.linalg.slogdet(gram)[1] - (NAM.n - 1) * np.log(share_left)) / 2
    error = abs(trace["log_posterior"][-1] / (direct + len(x) * np.log(0.1 / 0.9)) - 1)
    report("Its last log posterior", "", f"{error:.0e} from a direct evaluation, relative", "1e-6", error <= 1e-6)


def startup() -> None:
    cost = warm_screen(*_EXAMPLE)
    imports = "import numba, numpy, pyarrow.compute, pyarrow.csv, pyarrow.parquet, threadpoolctl, typer"
    seconds = measure(sys.executable, "-c", imports, repeats=5).seconds
    against("The README's example", cost, "importing the libraries that it uses", seconds, 2)
    report("`bits --version`", measure(*BITS, "--version", repeats=5))


def traits() -> None:
    flags, rng = NAM.flags(), np.random.default_rng(1)
    covariates = NAM.write("covariate", rng.normal(size=(10, NAM.n)))
    plain, cost = in_turn(screening(*flags), screening(*flags, "--covar", covariates))
    against(f"`nam`, ten covariates ({steps_kept()} steps)", cost, "none", plain.seconds, 1.5)
    genetic = np.array([rng.normal(size=40) @ NAM.calls(rng.choice(NAM.p, 40)) for _ in range(20)])
    noise = rng.normal(size=genetic.shape) * genetic.std(axis=1, keepdims=True) * (1 / 0.6 - 1) ** 0.5
    flags = ["--bfile", NAM.name, "--pheno", NAM.write("trait", genetic + noise)]
    against_baseline("`nam`, 20 traits with 40 causal markers each", NAM, 80, *flags, rounds=1)


def methods() -> None:
    for method in ("sis", "fr"):
        cost, own = in_turn(*(screening(*NAM.flags(), *_SHORT, *how) for how in (("--method", method), _STRONG)))
        against(f"`nam`, {method.upper()}, 200 markers", cost, "BITS with λ = p/n", own.seconds, 1)
    block, product = np.random.default_rng(1).normal(size=(GRAM_BLOCK, NAM.n)), np.empty((NAM.n, NAM.n))
    bare = seconds_of(lambda: np.matmul(block.T, block, out=product), 15) * len(list(slices(NAM.p, GRAM_BLOCK)))
    cost = bits("screen", *NAM.flags(), "--method", "holp")
    against("`nam`, HOLP", cost, "the BLAS products for XXᵀ", bare, 1.5)
    report("Its peak memory", f"{cost.peak_bytes / 1e9:.2f} GB", "", "under 1.2 GB", cost.peak_bytes < 1.2e9)


def refinement() -> None:
    seconds = warm_screen(*NAM.flags()).seconds
    cost = bits("refine", "--from", "bits", *NAM.flags(), repeats=3)
    against("`nam`, `refine --from` the default screen", cost, "the screen", seconds, 1)
    cost = bits("cv", *NAM.flags(), "--splits", 1, "--test-size", 751, "--methods", "bits", repeats=3)
    against("`nam`, `cv`, one 3,200/751 split, BITS only", cost, "the screen", seconds, 3)


def loci() -> None:
    flags = ["--bfile", mouse(), "--pheno", "thirty.pheno.tsv"]
    bits("simulate", *flags[:2], "--traits", 30, "--polygenic", 0.3, "--out", "thirty")
    bits("loci", *flags, "--pheno-name", "t0")
    one = bits("loci", *flags, "--pheno-name", "t0", repeats=3)
    against("`loci`, 30 mouse traits", bits("loci", *flags), "one", one.seconds, 6)
    cost, glm = bits("loci", *NAM.flags()), NAM.glm()
    against("`loci` on `nam`", cost, "`plink2 --glm`", glm.seconds, 12)
    report("Its peak memory", f"{cost.peak_bytes / 1e9:.2f} GB", "", "under 1.2 GB", cost.peak_bytes < 1.2e9)
    against("The same with `--scan`", bits("loci", *NAM.flags(), "--scan"), "`loci` alone", cost.seconds, 1.5)
    page, size = bits("report", "bits"), (FOLDER / "bits.html").stat().st_size
    report("Its report", page, f"{size / 1e6:.1f} MB", "under 5 MB", size < 5e6)


def scan() -> None:
    scanned, plain = in_turn(screening(*NAM.flags(), "--scan"), screening(*NAM.flags()), rounds=5)
    glm, added = NAM.glm(), scanned.seconds - plain.seconds
    ratio = added / glm.seconds
    report(
        "`--scan`, added to the screen of `nam`",
        f"{added:.2f} s",
        f"{ratio:.2f}× the time of `plink2 --glm` ({glm.seconds:.2f} s)",
        "at most 1×",
        ratio <= 1,
    )


def cases() -> None:
    genotypes, trait = NAM.flags()[:2], NAM.trait()
    for share, steps in ((0.2, ("--stop", "size", "--max-size", 100)), (0.02, ())):
        flags = *genotypes, "--pheno", NAM.write("case", 1 + (trait > np.quantile(trait, 1 - share))[None])
        test = partial(plink2, *flags, "--glm", "allow-no-covars", "--out", "glm")
        cost, glm = in_turn(screening(*flags, *_STRONG, *steps, "--family", "binomial"), test, rounds=1)
        against(f"`nam`, {share:.0%} cases, λ = p/n, {steps_kept()} steps", cost, "`plink2 --glm`", glm.seconds, 1)


def genes() -> None:
    with (FOLDER / "genome.gff3").open("w") as file:
        for gene in range(50_000):
            place = f"chr{gene % 10 + 1}\t.\t{{}}\t{18 * gene + 1}\t{18 * gene + 3000}\t.\t+\t.\t{{}}\n"
            file.write(place.format("gene", f"ID=gene:g{gene};Name=n{gene};description=A protein of unknown function"))
            file.write(place.format("mRNA", f"ID=transcript:t{gene};Parent=gene:g{gene};biotype=protein_coding"))
            file.writelines(place.format("exon", f"Parent=transcript:t{gene};rank={rank}") for rank in range(18))
    run = partial(bits, "loci", *_EXAMPLE[:4], "--memory", "700M")
    cost, plain = in_turn(partial(run, "--genes", "genome.gff3"), run)
    is_met = cost.seconds < 10 and cost.peak_bytes < 700 * 2**20
    report("`loci --genes`, a million lines", cost, f"without them {plain}", "seconds, within 700M", is_met)


def trial() -> None:
    panel, rng = Panel("nam", 5000, 2000), np.random.default_rng(1)
    flags, values = panel.flags()[:2], panel.trait()[:, None] + 3 * rng.normal(size=50) + rng.normal(size=(panel.n, 50))
    rows = (f"s{line}\tE{site}\t{value:.3f}\n" for (line, site), value in np.ndenumerate(values))
    (FOLDER / "trial.tsv").write_text("IID\tsite\tyield\n" + "".join(rows))
    cost = warm_screen(*flags, "--pheno", "trial.tsv", "--average-replicates", "--adjust-for", "site", *_ONE_STEP)
    report("Means of 5,000 lines in 50 environments", cost, "", "seconds", cost.seconds < 10)
