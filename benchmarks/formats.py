"""Formats other than the `.bed`, beside PLINK 2."""

from functools import partial

from benchmarks.measuring import FOLDER, against, bits, bounded, in_turn, plink2, report, screening
from benchmarks.panels import NAM

_STEPS = "--lambda", "p/n", "--stop", "size", "--max-size", 100


def _export(file: str, *flags: object) -> str:
    if not (FOLDER / file).exists():
        plink2(*flags, "--out", file.split(".")[0])
    return file


def dosages() -> None:
    dummy = "--dummy", 3951, 200_000, 0, "dosage-freq=0.25", "scalar-pheno", "--seed", 1, "--make-pgen"
    flags = ["--pgen", _export("imputed.pgen", *dummy), *_STEPS]
    test = "--glm", "allow-no-covars", "--out", "glm"
    cost, glm = in_turn(screening(*flags), partial(plink2, "--pfile", "imputed", *test), rounds=5)
    against("`imputed`, 100 steps", cost, "`plink2 --glm`", glm.seconds, 1.5)
    report("Its peak memory", f"{cost.peak_bytes / 1e9:.2f} GB", "", "under 2.2 GB", cost.peak_bytes < 2.2e9)
    bounded("The same", flags, "700M")
    _export("complete.pgen", "--pfile", "imputed", "--geno", 0, "dosage", "--make-pgen")
    cost, glm = in_turn(screening("--pgen", "complete.pgen", *_STEPS), partial(plink2, "--pfile", "complete", *test))
    report("Its markers without gaps", cost, f"{cost.seconds / glm.seconds:.2f}× the time of `plink2 --glm` ({glm})")
    file = _export("imputed8.bgen", "--pfile", "imputed", "--export", "bgen-1.3", "bits=8", "ref-first")
    cost, glm = (
        bits("screen", "--bgen", file, *_STEPS),
        plink2("--bgen", file, "ref-first", "--sample", "imputed8.sample", *test),
    )
    report(
        "The same as 8-bit BGEN", cost, f"{cost.seconds / glm.seconds:.2f}× the time of `plink2 --bgen --glm` ({glm})"
    )


def hard_calls() -> None:
    genotypes, pheno = NAM.flags()[:2], NAM.flags()[2:]
    file = _export("nam1.vcf.gz", *genotypes, "--chr", 1, "--export", "vcf", "bgz", "id-paste=iid")
    convert = partial(plink2, "--vcf", file, "--make-bed", "--out", "x")
    cost, peer = in_turn(screening("--vcf", file, *pheno, *_STEPS), convert)
    against("Chromosome 1 of `nam` as `.vcf.gz`, 100 steps", cost, "`plink2 --vcf --make-bed`", peer.seconds, 1.5)
    file = _export("nam.pgen", *genotypes, "--make-pgen")
    cost, bed = in_turn(screening("--pgen", file, *pheno), screening(*NAM.flags()))
    against("`nam` as `.pgen`", cost, "the `.bed`", bed.seconds, 1.3)
