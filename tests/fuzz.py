"""`make fuzz`: mutate small valid files for each parser, and look for a traceback, a signal or a hang."""

import contextlib
import faulthandler
import io
import multiprocessing
import os
import random
import resource
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

MEMORY = 6 * 2**30  # Of address space.
PATIENCE = 60  # Seconds for one run, which may have to compile.
TOKENS = [
    *(b"\t", b",", b";", b" ", b"\n", b"\r", b'"', b"#", b".", b"-", b"/", b"|", b":", b"%", b"_", b"\0", b"\xff", b""),
    *(
        b"NA",
        b"-9",
        b"0",
        b"1",
        b"2",
        b"1e999",
        b"1e-320",
        b"9" * 30,
        b"9" * 5000,
        b"IID",
        b"FID",
        b"SNP",
        b"GT",
        b"DS",
    ),
    *("\u2212\u0663\u00b2".encode(), b"1,234", b"2021-02-30", b"<Trait>", b"sep=", b"./.", b"0/1/1", b"trait", b"*"),
]


def write_samples():
    """For each parser: the file to mutate, and the flags that read it."""
    import numpy as np

    from tests.data import Panel, write_table
    from tests.readers.test_kinship import FORMS as KINSHIPS
    from tests.readers.test_livestock import FORMS as LIVESTOCK
    from tests.readers.test_text_matrix import FORMS
    from tests.reference_mixed import kinship

    panel = Panel.random(n=14, p=6, missing=0.1)
    panel.write_bed("g")
    pheno, bed = ["--pheno", panel.write_columns("y.tsv", y=panel.y)], ["--bfile", "g"]
    rows = [
        [iid, site, f"{y:.1f}".replace(".", ","), "2021-06-30"]
        for iid, y in zip(panel.iids, panel.y, strict=True)
        for site in "ab"
    ]
    write_table("book.csv", [["Trial"], ["Taxa", "site", "y", "sown"], ["", "", "kg/ha", ""], *rows], ";")
    write_table("long.tsv", [["IID", "trait", "value"], *(row[:3] for row in rows)])
    write_table("bare.txt", np.column_stack([np.ones(14), panel.y[::-1]]), " ")
    plots = [
        [iid, 7, f"2020-May-0{at % 2 + 1}", at**2 % 11 + 0.5, at % 5] for at, iid in enumerate(sorted(panel.iids * 2))
    ]
    write_table("plots.tsv", [["line", "studyDbId", "day", "wet", "y"], ["ID", "", "", "%", "t/ha"], *plots])
    write_table("ids.txt", [[0, iid] for iid in panel.iids[2:]])
    write_table("w.tsv", [["SNP", "WEIGHT"], *([snp, 2.5] for snp in panel.snps)])
    write_table(
        "k.tsv",
        [["", *panel.iids], *([iid, *row] for iid, row in zip(panel.iids, kinship(panel.calls).round(5), strict=True))],
    )
    dosages = Path(panel.write_vcf("d.vcf"))
    dosages.write_text(dosages.read_text().replace("\tGT\t", "\tGT:DS\t").replace("0|1", "0|1:0.9"))
    targets = [
        *((name, bed) for name in ("g.fam", "g.bim", "g.bed")),
        *((name, [*bed, "--pheno", name]) for name in ("y.tsv", "long.tsv", "bare.txt")),
        ("book.csv", [*bed, "--pheno", "book.csv", "--average-replicates"]),
        ("book.csv", [*bed, "--pheno", "book.csv", "--average-replicates", "--adjust-for", "site"]),
        ("plots.tsv", [*bed, "--pheno", "plots.tsv", "--average-replicates", "--adjust-for", "day,wet"]),
        ("sick.tsv", [*bed, "--pheno", panel.write_columns("sick.tsv", y="RS" * 7), "--case", "S"]),
        *(
            (name, [*bed, "--covar", name])
            for name in ("bare.txt", panel.write_columns("c.tsv", a=panel.y**2, b="xy" * 7))
        ),
        ("ids.txt", [*bed, "--keep", "ids.txt"]),
        ("w.tsv", [*bed, "--prior-weights", "w.tsv"]),
        ("w.tsv", [*bed, "--extract", "w.tsv"]),
        ("k.tsv", [*bed, "--kinship", "k.tsv"]),
        (panel.write_hapmap("g.hmp"), ["--hapmap", "g.hmp", *pheno]),
        *[(panel.write_vcf("g.vcf"), ["--vcf", "g.vcf", *pheno]), ("d.vcf", ["--vcf", "d.vcf", "--dosage", *pheno])]
        * 2,
    ]
    for number, write in enumerate(KINSHIPS.values()):
        (folder := Path(f"kinship{number}")).mkdir()
        with contextlib.chdir(folder):
            name = write(kinship(panel.calls).round(5), panel.iids)
        targets += [(str(path), [*bed, "--kinship", str(folder / name)]) for path in sorted(folder.iterdir())]
    for number, write in enumerate((FORMS | LIVESTOCK).values()):
        Path(str(number)).mkdir()
        with contextlib.chdir(str(number)):
            options = write(panel)
        flags = [
            word
            for name, value in options.items()
            for word in ([f"--{name}"] + [f"{number}/{value}"] * (value is not True))
        ]
        targets += [(str(path), [*flags, *pheno]) for path in sorted(Path(str(number)).iterdir())]
    targets += _bgen_samples(panel, pheno) + _plink2_samples(panel, pheno)
    return targets + _prediction_samples(pheno) + _annotation_samples(panel)


def _annotation_samples(panel):
    """With a trait that has a locus, so that genes are listed."""
    import numpy as np

    from tests.annotation_files import LAYOUTS, random_genes, write_annotation

    genes, trait = random_genes(np.random.default_rng(1), 5, 700, 300), 9 * np.nan_to_num(panel.calls[:, 1], nan=1)
    pheno = panel.write_columns("strong.tsv", y=trait + np.linspace(0, 1, len(trait)))
    flags = ["loci", "--bfile", "g", "--pheno", pheno, "--kinship", "none", "--genes"]
    return [(write_annotation(f"{name}.gff", genes, name, 700), [*flags, f"{name}.gff"]) for name in LAYOUTS]


def _prediction_samples(pheno):
    """Only `predict` reads the calls of a site with a third allele."""
    from bits_cli.cli import main

    sys.argv = ["bits", "loci", "--vcf", "g.vcf", *pheno, "--polygenic", "0.5", "--out", "model", "--quiet"]
    with contextlib.redirect_stderr(io.StringIO()):
        assert main.run() == 0
    Path("third.vcf").write_text(Path("g.vcf").read_text().replace("\tG\tA\t", "\tG\tA,T\t", 3))
    return [("third.vcf", ["predict", "--model", "model", "--vcf", "third.vcf"])] * 2


def _bgen_samples(panel, pheno):
    import numpy as np

    from tests.bgen_files import call_blocks, write_bgen, write_sample

    calls, n = np.nan_to_num(panel.calls).astype(int), len(panel.iids)
    for compression in range(3):
        write_bgen(f"b{compression}.bgen", call_blocks(calls), n, list(panel.iids), compression=compression)
    write_bgen("b3.bgen", [(2**15 * np.eye(3)[column]).astype("<u2").tobytes() for column in calls.T], n, layout=1)
    write_sample("b0.sample", panel.iids)
    flags = [word for number in range(4) for word in ("--bgen", f"b{number}.bgen")]
    return [(name, [*flags, *pheno]) for name in ("b0.sample", *flags[1::2])]


def _plink2_samples(panel, pheno):
    from tests.data import write_table

    write_table("p.psam", [["#IID", "SEX", "y"], *([iid, "NA", y] for iid, y in zip(panel.iids, panel.y, strict=True))])
    write_table(
        "p.pvar",
        [["#CHROM", "POS", "ID", "REF", "ALT"], *([c, pos, snp, b, a] for c, snp, _, pos, a, b in panel.bim_rows())],
    )
    shutil.copy("g.bed", "p.pgen")
    return [(name, ["--pgen", "p.pgen"]) for name in ("p.psam", "p.pvar")]


def mutate(data, rng):
    from tests.data import bgzip

    for _ in range(rng.choice([1, 1, 2, 4])):
        lines = data.split(b"\n")
        start, line = rng.randrange(len(data) + 1), rng.choice([0, rng.randrange(len(lines))])
        words = data.replace(b",", b" ").split() or [b"x"]
        data = rng.choice(
            [
                data[:start] + rng.choice(TOKENS) + data[start + rng.choice([0, 1, 3, 20]) :],
                data[:start] + rng.randbytes(1) + data[start + 1 :],
                data.replace(rng.choice(words), rng.choice(TOKENS), rng.choice([1, -1])),
                data.replace(rng.choice(TOKENS[:12]), rng.choice(TOKENS[:18])),
                b"\n".join(lines[:line] + lines[line : line + 1] * rng.choice([0, 2]) + lines[line + 1 :]),
                b"\n".join(lines[: rng.randrange(4)]),
                data[:start],
            ]
        )
    if rng.random() < 0.1:
        data = bgzip(data)
        start = rng.randrange(2 * len(data))
        data = data[:start] + rng.randbytes(start < len(data)) + data[start + 1 :]
    return data


def fuzz(seconds, seed, folder):
    """Gives the number of runs and of refusals, and a traceback for each kind of failure."""
    from bits_cli.cli import main

    rng, failures, runs, deadline = random.Random(seed), {}, 0, time.monotonic() + seconds
    refused = 0
    targets = write_samples()
    while time.monotonic() < deadline or runs < len(targets):
        name, flags = targets[runs % len(targets)]
        original, runs = Path(name).read_bytes(), runs + 1
        Path(name).write_bytes(mutate(original, rng))
        command = flags if flags[0] in ("predict", "loci") else ["screen", *flags, "--lambda", "1"]
        sys.argv = ["bits", *command, "--threads", "1", "--memory", "1G"]
        Path("command.txt").write_text(" ".join(sys.argv))
        faulthandler.dump_traceback_later(PATIENCE, exit=True, file=sys.__stderr__)
        try:
            with contextlib.redirect_stderr(io.StringIO()) as messages, warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                code = main.run()
            refused += code == 2
            assert code in (0, 2, 3), messages.getvalue()
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1][:2]
            if place not in failures:
                failures[place] = f"{' '.join(sys.argv)}\n{traceback.format_exc(-3)}"
                shutil.copytree(".", folder / str(len(failures)), dirs_exist_ok=True)
        faulthandler.cancel_dump_traceback_later()
        Path(name).write_bytes(original)
    return runs, refused, list(failures.values())


def _in_child(seconds, seed, folder, work):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    faulthandler.enable()
    os.chdir(work)
    runs, refused, failures = fuzz(seconds, seed, folder)
    print(
        *failures,
        f"{runs:,} runs with the seed {seed}, {refused:,} refused: {len(failures)} kinds of failure.",
        sep="\n",
    )
    sys.exit(bool(failures))


if __name__ == "__main__":
    os.environ["NUMBA_BOUNDSCHECK"] = "1"  # A kernel that reads past an array then raises an error.
    seconds, seed = float(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else int(time.time())
    kept = Path("build/fuzz").absolute()
    with tempfile.TemporaryDirectory() as work:
        child = multiprocessing.get_context("fork").Process(target=_in_child, args=(seconds, seed, kept, work))
        child.start()
        child.join()
        if child.exitcode:
            shutil.copytree(work, kept / "last", dirs_exist_ok=True)
            sys.exit(f"The inputs are in {kept}, each with its command.txt. Exit code: {child.exitcode}.")
