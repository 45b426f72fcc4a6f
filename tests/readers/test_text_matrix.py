"""One set of genotypes, in every form that a text matrix can take."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data import Panel, seeds, write_table
from tests.engine import read, values_of
from tests.running import assert_same_paths


def spelt(calls, words):
    return [[words[int(call)] for call in row] for row in np.nan_to_num(calls, nan=3)]


def by_sample(words, top=()):
    def write(panel):
        rows = [[iid, *calls] for iid, calls in zip(panel.iids, spelt(panel.calls, words), strict=True)]
        return {"matrix": write_table(Path("m.csv"), [*top, ["id", *panel.snps], *rows], ",")}

    return write


def by_marker(words):
    def write(panel):
        rows = [
            [snp, 1, 5000 + at, *calls]
            for at, (snp, calls) in enumerate(zip(panel.snps, spelt(panel.calls.T, words), strict=True))
        ]
        return {"matrix": write_table(Path("m.tsv"), [["SNP", "Chr", "Pos", *panel.iids], *rows]), "transpose": True}

    return write


def raw(panel, dominance=False):
    names = [name for snp in panel.snps for name in [f"{snp}_A", f"{snp}_HET"][: 1 + dominance]]
    calls = np.stack([panel.calls, panel.calls % 2][: 1 + dominance], axis=2).reshape(len(panel.iids), -1)
    rows = [[0, iid, 0, 0, 1, y, *row] for iid, y, row in zip(panel.iids, panel.y, calls, strict=True)]
    return {
        "matrix": write_table(Path("m.raw"), [["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE", *names], *rows], " ")
    }


def traw(panel):
    header = ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *(f"fam_{iid}" for iid in panel.iids)]
    return {
        "matrix": write_table(
            Path("m.traw"),
            [header, *([*row, *calls] for row, calls in zip(panel.bim_rows(), panel.calls.T, strict=True))],
        )
    }


def vcftools(panel):
    write_table("m.012.indv", [[iid] for iid in panel.iids])
    write_table("m.012.pos", [[row[0], row[3]] for row in panel.bim_rows()])
    return {
        "matrix": write_table(Path("m.012"), [[at, *row] for at, row in enumerate(spelt(panel.calls, [0, 1, 2, -1]))])
    }


def bimbam(panel):
    write_table("anno.txt", [[row[1], row[3], row[0], 0.5] for row in panel.bim_rows()[::-1]])
    write_table("ids.txt", [["fam", iid] for iid in panel.iids])
    rows = [[snp, "A", "G", *calls] for snp, calls in zip(panel.snps, panel.calls.T, strict=True)]
    return {
        "matrix": write_table(Path("m.txt"), rows, ", "),
        "transpose": True,
        "markers": Path("anno.txt"),
        "samples": Path("ids.txt"),
    }


FORMS = {
    "numbers": by_sample([0, 1, 2, "NA"]),
    "centred": by_sample([-1, 0, 1, -9]),
    "halves": by_sample([0, 0.5, 1, "NaN"], [["<Numeric>"]]),
    "parents": by_sample("AHB-"),
    "pairs of parents": by_sample(["AA", "AB", "BB", "--"]),
    "VCF's calls": by_marker(["0/0", "0|1", "1/1", "./."]),
    "nucleotides": by_sample(["CC", "C/T", "TT", "NN"]),
    "IUPAC": by_marker("CYTN"),
    "raw": raw,
    "raw with dominance": lambda panel: raw(panel, True),
    "traw": traw,
    "012": vcftools,
    "BIMBAM": bimbam,
}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=8)
@given(seeds, st.integers(30, 45), st.integers(5, 30))
def test_every_form_gives_the_same_copies(form, seed, n, p):
    panel = Panel.random(seed, n, p, missing=0.05)
    panel.calls[:3] = [[0], [1], [2]]
    genotypes, journal = read(**FORMS[form](panel))
    np.testing.assert_array_equal(2 * genotypes.source.coding.frequency(values_of(genotypes)), panel.calls)
    assert set(panel.iids) <= genotypes.samples.key().known
    if form in ("traw", "012", "BIMBAM"):
        assert genotypes.markers["pos"].to_pylist() == [row[3] for row in panel.bim_rows()]
    assert form == "012" or genotypes.markers["snp"].to_pylist() == panel.snps
    assert journal.warnings == []


def test_the_format_decides_before_the_values(bits, panel, clean):
    write_table("other.bim", [[*row[:4], "G", "A"] for row in panel.bim_rows()])
    run = bits("screen", "--matrix", raw(panel)["matrix"], "--markers", "other.bim", "--pheno", "pheno.tsv")
    assert run.rows("screened") == clean.rows("screened")
    assert_same_paths(bits("screen", "--matrix", traw(panel)["matrix"], "--pheno", "pheno.tsv"), clean)
    panel.calls = np.minimum(panel.calls, 1)
    assert str(read(**raw(panel))[0].source.coding) == "0 to 2"
    assert str(read(**FORMS["numbers"](panel))[0].source.coding) == "0 to 1"
    assert str(read(**FORMS["numbers"](panel), coding="0..2")[0].source.coding) == "0 to 2"
    assert "--transpose has no effect" in bits("screen", "--matrix", "m.raw", "--transpose").err


def test_polyploid_counts_and_a_coding_that_does_not_fit(bits, panel):
    counts = np.random.default_rng(1).binomial(4, 0.3, panel.calls.shape)
    np.save("m.npy", counts)
    flags = "screen", "--matrix", "m.npy", "--samples", "geno.fam", "--pheno", "pheno.tsv"
    row = bits(*flags, "--w", 0.9).rows("screened")[0]
    assert row["effect_allele_freq"] == pytest.approx(counts[:, row["marker_index"]].mean() / 4)
    bits(*flags, "--coding", "0..2").refused("0 to 4", "--missing-genotype")


def test_columns_that_are_not_genotypes(bits, panel, clean):
    rows = [[iid, 20 + at, 0.93, *calls] for at, (iid, calls) in enumerate(zip(panel.iids, panel.calls, strict=True))]
    run = bits(
        "screen", "--matrix", write_table("m.txt", [["id", "age", "rate", *panel.snps], *rows]), "--pheno", "pheno.tsv"
    )
    assert_same_paths(run, clean)
    assert "'age', 'rate'" in run.err
    bits("screen", "--matrix", write_table("m.txt", rows), "--pheno", "pheno.tsv").refused("column 3", "0.93")


def test_other_formats_are_named(bits, panel):
    def refused(path, *words):
        bits("screen", "--matrix", path, "--pheno", "pheno.tsv").refused(*words)

    alleles = spelt(panel.calls, ["1 1", "1 2", "2 2", "0 0"])
    refused(
        write_table("m.txt", [[iid, iid, 0, 0, 1, 2, *row] for iid, row in zip(panel.iids, alleles, strict=True)], " "),
        ".ped",
    )
    refused(write_table("m.csv", [["AlleleID", "SNP", "a", "b"], ["1|F", "x", 0, 2]], ","), "DArT")
    refused(panel.write_vcf("g.txt"), "--vcf")
    refused(panel.write_hapmap("h.txt"), "--hapmap")


def test_a_fam_and_a_bim_with_mixed_separators(screen, clean):
    for name in ("geno.fam", "geno.bim"):
        lines = [line.split() for line in Path(name).read_text().splitlines()]
        Path(name).write_text("".join(f"{a} {b}\t{c}\t{d}  {e}\t{f}\n" for a, b, c, d, e, f in lines))
    assert_same_paths(screen(), clean)
