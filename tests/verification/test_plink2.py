"""Files that plink2 writes, and filters as it applies them."""

from pathlib import Path

import numpy as np
import pytest

from tests import reference
from tests.data import Panel, cases_of, write_table
from tests.running import assert_same_paths

EXPORTS = {
    "pgen": (["--make-pgen"], ["--pgen", "x.pgen"], "pgenlib"),
    "pgen with zstd": (["--make-pgen", "vzs"], ["--pgen", "x.pgen"], "pgenlib"),
    "vcf": (["--export", "vcf"], ["--vcf", "x.vcf"], "numpy"),
    "bgzipped vcf": (["--export", "vcf", "bgz"], ["--vcf", "x.vcf.gz"], "numpy"),
    "bcf": (["--export", "bcf"], ["--vcf", "x.bcf"], "cyvcf2"),
    "raw": (["--export", "A", "include-alt"], ["--matrix", "x.raw"], "numpy"),
    "traw": (["--export", "Av"], ["--matrix", "x.traw"], "numpy"),
    "bed": (["--make-bed"], ["--bfile", "x"], "numpy"),
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("family", ["0", "fam1"])
def test_every_export_gives_one_path(bits, panel, clean, plink2, extra, name, family):
    export, flags, module = EXPORTS[name]
    extra(module)
    panel.write_bed("geno", [family] * 61)
    plink2("--bfile", "geno", *export, "--out", "x")
    write_table("p.tsv", [["FID", "IID", "height"], *zip([family] * 61, panel.iids, panel.y, strict=True)])
    run = bits("screen", *flags, "--pheno", "p.tsv")
    assert_same_paths(run, clean)
    assert run.column("screened", "effect_allele") == clean.column("screened", "effect_allele")
    assert run.column("trace", "effect") == pytest.approx(clean.column("trace", "effect"))


def test_pgen_dosages_and_its_own_trait(bits, panel, clean, plink2, extra):
    extra("pgenlib")
    panel.calls = panel.calls * 0.75 + 0.125
    plink2("--vcf", panel.write_vcf("g.vcf", "DS"), "dosage=DS", "--pheno", "pheno.tsv", "--make-pgen", "--out", "x")
    assert_same_paths(bits("screen", "--pgen", "x.pgen"), clean, tolerance=1e-6)


def test_files_that_were_cut_short(bits, panel, plink2, extra):
    extra("pgenlib")
    plink2("--bfile", "geno", "--make-pgen", "--export", "vcf", "bgz", "--out", "x")
    for flag, name in (("--pgen", "x.pgen"), ("--vcf", "x.vcf.gz")):
        Path(name).write_bytes(Path(name).read_bytes()[:-28])
        bits("screen", flag, name, "--pheno", "pheno.tsv").refused(name)


@pytest.mark.parametrize(
    "flags",
    [
        ["--maf", "0.2"],
        ["--mac", "25"],
        ["--geno", "0.1"],
        ["--chr", "2"],
        ["--extract", "markers.txt"],
        ["--exclude", "markers.txt"],
        ["--keep", "samples.txt", "--maf", "0.25", "--geno", "0.1"],
        ["--remove", "samples.txt", "--maf", "0.25", "--exclude", "markers.txt", "--chr", "1-2"],
    ],
)
def test_filters_keep_what_plink2_keeps(bits, plink2, flags):
    panel = Panel.random(n=60, p=200, missing=0.1)
    panel.write_bed("geno")
    write_table("markers.txt", [[snp] for snp in panel.snps[::3]])
    write_table("samples.txt", [[0, iid] for iid in panel.iids[::3]])
    plink2("--bfile", "geno", *flags, "--make-bed", "--out", "x")
    everything = "--stop", "size", "--max-size", 200, "--lambda", "p/n"
    run = bits("screen", "--bfile", "geno", *flags, *everything)
    assert_same_paths(run, bits("screen", "--bfile", "x", *everything))
    assert 10 < run.about()["paths"][0]["p"] < 200


def test_eigenvec_works_as_covariates(bits, plink2):
    panel = Panel.random(n=80, p=120)
    panel.write_bed("geno")
    plink2("--bfile", "geno", "--pca", 3, "--out", "pcs")
    run = bits("screen", "--bfile", "geno", "--covar", "pcs.eigenvec", "--lambda", 1, "--stop", "size", "--max-size", 4)
    dense = reference.prepare(panel.calls, panel.y, np.loadtxt("pcs.eigenvec", usecols=(-3, -2, -1)))
    _, scores = reference.greedy(dense, lambda model: reference.log_posterior(dense, model, 1.0), 4)
    assert run.column("trace", "log_posterior") == pytest.approx(scores)


def test_extract_accepts_the_snplist(bits, mouse, plink2):
    run = bits("screen", "--bed", mouse)
    # plink2 takes the extra columns of GEMMA's .fam as they are, and drops its markers at position -9.
    plink2("--bfile", "mouse", "--extract", "bits.snplist", "--write-snplist", "--out", "x")
    placed = [row["snp"] for row in run.rows("screened") if row["pos"] is not None]
    assert len(placed) > 40
    assert sorted(Path("x.snplist").read_text().split()) == sorted(placed)


def glm(plink2, *flags):
    plink2(*flags, "--nonfounders", "--out", "glm")
    [path] = Path().glob("glm.*.glm.*")
    header, *rows = (line.split() for line in path.read_text().splitlines())
    return {row[2]: dict(zip(header, row, strict=True)) for row in rows if row[-1] == "."}


def test_the_scan_of_the_mouse_trait_is_that_of_plink2(bits, plink2, mouse):
    plink2("--bfile", "mouse", "--maf", 0.01, "--nonfounders", "--make-bed", "--out", "placed")
    theirs = glm(plink2, "--bfile", "placed", "--glm", "allow-no-covars")
    ours = bits("screen", "--bfile", "placed", "--scan", "--max-size", 1).rows("scan")
    assert len(ours) == len(theirs) > 9000
    assert [row["p_value"] for row in ours] == pytest.approx(
        [float(theirs[row["snp"]]["P"]) for row in ours], rel=1e-4, abs=0
    )


def test_so_is_that_of_common_cases(bits, plink2):
    panel = Panel.random(n=800, p=60)
    panel.y = 1 + cases_of(np.random.default_rng(2), panel.calls, 0.4, effect=0.6)
    flags = "--bed", panel.write_bed("geno"), "--covar", panel.write_columns("c.tsv", age=np.arange(800) % 11)
    theirs = glm(plink2, "--bfile", "geno", *flags[2:], "--glm", "hide-covar", "no-firth")
    ours = bits("screen", *flags, "--family", "binomial", "--scan", "--max-size", 1).rows("scan")
    # PLINK's logistic regression is in single precision.
    assert [row["p_value"] for row in ours] == pytest.approx(
        [float(theirs[row["snp"]]["P"]) for row in ours], rel=2e-3, abs=0
    )
