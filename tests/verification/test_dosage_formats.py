"""BGEN and dosages in a `.pgen`, against what plink2 reads from the same files."""

from pathlib import Path

import numpy as np
import pytest

from bits_cli.genotypes.compact import Shelf
from tests.data import Panel, write_table
from tests.engine import read, values_of
from tests.running import assert_same_paths


@pytest.fixture
def dosages(panel, plink2, extra):
    extra("bgen"), extra("pgenlib")
    panel.calls = (panel.calls * 0.8 + np.random.default_rng(0).uniform(0, 0.4, panel.calls.shape)).round(3)
    plink2("--vcf", panel.write_vcf("g.vcf", "DS"), "dosage=DS", "--make-pgen", "--out", "ds")
    return panel


def as_plink2_reads(plink2, name):
    """Copies of each variant's second allele. A `.traw` counts the first."""
    plink2("--bgen", f"{name}.bgen", "ref-first", "--sample", f"{name}.sample", "--export", "Av", "--out", "back")
    return 2 - np.genfromtxt("back.traw", skip_header=1)[:, 6:].T


@pytest.mark.parametrize("version", ["1.2", "1.3"])
@pytest.mark.parametrize("depth", [8, 16])
def test_the_values_are_those_of_plink2(dosages, plink2, version, depth):
    plink2("--pfile", "ds", "--export", f"bgen-{version}", f"bits={depth}", "ref-first", "--out", "x")
    genotypes, _ = read(bgen=(Path("x.bgen"),))
    assert values_of(genotypes) == pytest.approx(as_plink2_reads(plink2, "x"), abs=1e-4, nan_ok=True)
    assert values_of(genotypes) == pytest.approx(dosages.calls, abs=0.005, nan_ok=True)
    assert set(genotypes.markers["counted"].to_pylist()) == {"A"}
    assert list(genotypes.samples.iids) == dosages.iids


def test_phased_calls_give_the_path_of_the_bed(bits, panel, clean, plink2, extra):
    extra("bgen")
    plink2("--vcf", panel.write_vcf("g.vcf"), "--export", "bgen-1.2", "ref-first", "--out", "x")
    run = bits("screen", "--bgen", "x.bgen", "--sample", "x.sample", "--pheno", "pheno.tsv")
    assert_same_paths(run, clean)
    assert run.column("trace", "effect") == pytest.approx(clean.column("trace", "effect"))
    assert "the second allele of each variant is counted" in run.log


def test_a_haploid_call_counts_twice_as_in_plink2(plink2, extra):
    extra("bgen")
    panel = Panel.random(n=20, p=6, inbred=True)
    panel.write_bed("geno")
    write_table("geno.bim", [["MT", *row[1:]] for row in panel.bim_rows()])
    plink2("--bfile", "geno", "--export", "bgen-1.2", "ref-first", "--out", "x")
    assert values_of(read(bgen=(Path("x.bgen"),))[0]) == pytest.approx(panel.calls)


def test_bad_bgen_files_are_refused(bits, dosages, plink2):
    plink2("--pfile", "ds", "--export", "bgen-1.2", "--out", "x")
    whole, lines = Path("x.bgen").read_bytes(), Path("x.sample").read_text().splitlines(keepends=True)
    flags = "screen", "--bgen", "x.bgen", "--pheno", "pheno.tsv"
    Path("short.sample").write_text("".join(lines[:-1]))
    bits(*flags, "--sample", "short.sample").refused("61 samples", "60")
    Path("turned.sample").write_text("".join(lines[:2] + lines[:1:-1]))
    bits(*flags, "--sample", "turned.sample").refused("another order")
    for damaged in (whole[:-40], whole[: len(whole) // 2], whole[:10], b"IID\theight\n" * 9):
        Path("x.bgen").write_bytes(damaged)
        bits(*flags).refused("x.bgen")


@pytest.mark.parametrize("flags", [["--pgen", "ds.pgen"], ["--vcf", "g.vcf", "--dosage"]])
def test_streamed_dosages_give_the_same_path(bits, dosages, flags, monkeypatch):
    held = bits("screen", *flags, "--pheno", "pheno.tsv", "--out", "held")
    make = Shelf.__init__
    monkeypatch.setattr(Shelf, "__init__", lambda shelf, room: make(shelf, 0))
    streamed = bits("screen", *flags, "--pheno", "pheno.tsv")
    assert "streamed from disk" in streamed.log
    assert streamed.rows("trace") == held.rows("trace")
