"""Warnings about misleading data; and that the flag which a message names gives the right result."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.data import Panel, write_table
from tests.running import assert_same_paths, files_here


def advised(run, flag):
    """The flag and its value, as the message has them."""
    return re.search(rf"{flag}[ =][^\s;]+", run.err)[0].rstrip(".,").split()


def spoilt(values, **changes):
    return [changes.get(f"row{row}", value) for row, value in enumerate(values)]


def test_a_likely_code_is_named_and_the_default_ones_stay(screen, panel):
    expected = screen("--pheno", panel.write_columns("na.tsv", y=spoilt(panel.y, row1="NA", row2="NA")), "--out", "na")
    coded = panel.write_columns("p.tsv", y=spoilt(panel.y, row1=-99, row2=-9))
    assert_same_paths(screen("--pheno", coded, *advised(screen("--pheno", coded), "--missing")), expected)
    worded = panel.write_columns("p.tsv", y=spoilt(panel.y, row1="ND", row2=-9))
    screen("--pheno", worded).refused("--missing")
    assert_same_paths(screen("--pheno", worded, "--missing", "ND"), expected)


def test_zero_is_missing_only_where_it_can_be(bits, panel):
    np.save("m.npy", panel.calls)
    status, sex, pods = np.where(panel.y > np.median(panel.y), 2, 1), np.arange(61) % 2, np.arange(61) % 6

    def screen(code, *flags):
        table = panel.write_columns("p.tsv", status=spoilt(status, row0=code), pods=pods, sex=sex, block=pods % 3)
        named = "--covar-name", "sex,block", "--categorical", "block", "--samples", "geno.fam"
        return bits("screen", "--matrix", "m.npy", "--pheno", table, *named, *flags)

    expected, run = screen("NA"), screen(0, *advised(screen(0), "--missing"))
    assert_same_paths(run, expected)
    assert "Warning" not in run.err
    assert screen("NA", "--missing-covar", 0).about()["paths"][0]["n"] < 30


def test_a_code_of_the_genotypes_leaves_the_trait_alone(bits, screen, panel):
    np.save("m.npy", np.nan_to_num(panel.calls, nan=9))
    pheno = "--pheno", panel.write_columns("p.tsv", y=spoilt(panel.y - 42, row5=9))
    flags = "screen", "--matrix", "m.npy", "--samples", "geno.fam", "--markers", "geno.bim", *pheno
    assert "--missing-genotype" in bits(*flags).err
    assert "--missing-genotype" in bits(*flags, "--missing", 9).err
    assert_same_paths(bits(*flags, "--missing-genotype", 9), screen(*pheno))


def test_a_long_table_is_never_averaged(screen, panel):
    other = panel.y[::-1] * 100
    expected = screen("--pheno", panel.write_columns("wide.tsv", a=panel.y, b=other), "--out", "wide")
    rows = [
        [iid, name, value]
        for name, y in (("a", panel.y), ("b", other))
        for iid, value in zip(panel.iids, y, strict=True)
    ]
    long = "--pheno", write_table("p.tsv", [["IID", "what", "amount"], *rows])
    screen(*long).refused("--average-replicates", "--trait-column", "'what'")
    run = screen(*long, "--average-replicates")
    run.refused("different traits")
    assert_same_paths(screen(*long, *advised(run, "--trait-column")), expected)


def test_unequal_environments(screen, panel, clean):
    sites = [("north", 0), ("south", 9), ("west", -4)]
    rows = [
        [iid, site, value + shift]
        for at, (iid, value) in enumerate(zip(panel.iids, panel.y, strict=True))
        for site, shift in sites[at % 3 :] + sites[: at % 2]
    ]
    flags = "--pheno", write_table("p.tsv", [["IID", "site", "y"], *rows]), "--average-replicates"
    assert_same_paths(screen(*flags, *advised(screen(*flags), "--adjust-for")), clean)
    rows = [[iid, site, value + shift] for iid, value in zip(panel.iids, panel.y, strict=True) for site, shift in sites]
    write_table("p.tsv", [["IID", "site", "y"], *rows])
    assert "Warning" not in screen(*flags).err


def test_misleading_data_get_a_warning_with_an_example(bits, screen, panel):
    assert "'L7x' has 5000" in screen("--pheno", panel.write_columns("p.tsv", y=spoilt(panel.y, row7=5000))).err
    covariates = panel.write_columns("c.tsv", age=spoilt(np.arange(61.0), row3=999), site=["a", "A ", "b"] * 20 + ["b"])
    assert all(words in screen("--covar", covariates).err for words in ("--missing-covar=999", "'A', 'a'"))
    design = panel.write_columns("p.tsv", **{"Plot No": np.arange(61) + 100, "Block": np.arange(61) % 3, "y": panel.y})
    assert "'Plot No', 'Block'. Name the traits with --pheno-name" in screen("--pheno", design).err
    renamed = replace(panel, iids=[f"new{row}" for row in range(9)] + panel.iids[9:])
    assert all(name in screen("--pheno", renamed.write_columns("p.tsv", y=panel.y)).err for name in ("new0", "L0x"))
    twins = Panel.random(n=60, p=200)
    assert "Warning" not in bits("cv", "--bed", twins.write_bed("twins"), "--methods", "gblup", "--splits", 2).err
    twins.calls[30:] = np.where(np.random.default_rng(1).random((30, 200)) < 0.1, np.nan, twins.calls[:30])
    assert "identical" in bits("cv", "--bed", twins.write_bed("twins"), "--methods", "gblup", "--splits", 2).err


@pytest.mark.parametrize("scale", [1e306, 1e-300])
def test_extreme_scales(bits, screen, panel, clean, scale):
    pheno = "--pheno", panel.write_columns("p.tsv", height=panel.y * scale)
    assert_same_paths(screen(*pheno), clean)
    bits("loci", "--bfile", "geno", *pheno).refused("Rescale")


def test_repeated_flags(screen, panel):
    age, site = np.arange(61.0) % 9, ["a", "b", "c"] * 20 + ["a"]
    expected = screen("--covar", panel.write_columns("both.tsv", age=age, site=site), "--out", "both")
    files = (
        "--covar",
        panel.write_columns("a.tsv", age=age),
        "--covar",
        panel.write_columns("b.tsv", site=site, x=age**2),
    )
    assert_same_paths(screen(*files, "--covar-name", "site,age"), expected)
    screen(*files, "--covar", "both.tsv").refused("'age'", "both.tsv")
    screen(*files, "--covar-name", "weight").refused("no column 'weight'")
    for flag in ("--pheno", "--keep", "--exclude", "--kinship", "--prior-weights"):
        screen(flag, "a.tsv", flag, "b.tsv").refused(flag, "2 times")
    assert "only the last" in screen("--w", 0.2, "--w", 0.1).err


@pytest.mark.parametrize(
    "flags", [["--sheet", "x"], ["--loose-ids"], ["--average-replicates"], ["--missing", "ND"], ["--id-column", "x"]]
)
def test_a_flag_without_effect_gets_a_warning(screen, flags):
    assert re.search(f"Warning: {flags[0]} .*no effect", screen(*flags).err)


def test_a_dry_run_states_the_guesses_and_writes_nothing(screen, panel):
    rows = [[iid, "ok", f"{value}".replace(".", ",")] for iid, value in zip(panel.iids, panel.y, strict=True)]
    write_table("p.csv", [["Trial"], ["Variety", "note", "height"], ["", "", "cm"], *rows[::-1]], ";")
    before, run = files_here(), screen("--pheno", "p.csv", "--dry-run")
    assert (run.code, files_here()) == (0, before)
    guesses = "semicolons", "IDs are in 'Variety'", "a title: line 1", "units: line 3", "(text): 'note'", "mark is ','"
    for text in (run.out, screen("--pheno", "p.csv").log):
        assert [guess for guess in guesses if guess not in text] == []
    assert f"IID\theight\tsnp0\tsnp1\tsnp2\nL0x\t{panel.y[0]}\t" in run.out


def test_public_data_get_no_warning(bits, public_data, mouse):
    maize = public_data / "maize282"
    for flags in (
        ["--hapmap", maize / "mdp_genotype.hmp.txt", "--pheno", maize / "mdp_traits.txt"],
        ["--bed", public_data / "gemma188" / "2000.bed"],
        ["--bed", mouse],
    ):
        run = bits("cv", *flags, "--methods", "bits", "--lambda", "n/p", "--splits", 1)
        assert (run.code, re.findall("Warning.*", run.err)) == (0, [])
