"""`loci --joint`, from the flags to the files."""

import html
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from bits_cli.model.loci.search import Search
from tests.data import Panel, related_calls, trial_of, write_table
from tests.reference_mixed import Mixed


@pytest.fixture
def trial():
    """Three environments with gaps. Of its causes, the first acts alike everywhere, and the second only in `a`."""
    rng = np.random.default_rng(3)
    calls = related_calls(rng, 300, 150, 0.02)
    y, causal = trial_of(rng, calls, 3, 0.2)
    panel = Panel.of(calls, y[0])
    panel.write_bed("geno")
    panel.write_columns("wide.tsv", a=y[0], b=10 * y[1], c=y[2])
    panel.traits, panel.causal = y * [[1], [10], [1]], [f"snp{j}" for j in causal]
    return panel


@pytest.fixture
def joint(bits, trial):
    return lambda *flags, pheno="wide.tsv": bits("loci", "--bfile", "geno", "--pheno", pheno, "--joint", *flags)


def sure(run):
    return {row["snp"]: row for row in run.rows("loci") if row["probability"] > 0.9}


def test_one_list_with_an_effect_in_every_trait(joint, trial):
    run = joint("--ranks", "never", "--scan", "--report")
    loci = sure(run)
    assert set(loci) == set(trial.causal)
    assert set(run.column("loci", "trait") + run.column("credible", "trait")) == {"joint"}
    assert loci[trial.causal[0]]["p_heterogeneity"] > 0.01 > 1e-6 > loci[trial.causal[1]]["p_heterogeneity"]
    model, about = run.column("loci", "marker_index"), run.about("loci")
    signs = np.array([1 if allele == "A" else -1 for allele in run.column("loci", "effect_allele")])
    for name, y, entry in zip("abc", trial.traits, about["traits"], strict=True):
        dense, rows = (
            Mixed(trial.calls[~np.isnan(y)], y[~np.isnan(y)]),
            [r for r in run.rows("effects") if r["trait"] == name],
        )
        assert entry["h"] == pytest.approx(dense.heritability(model), abs=1e-4)
        effects, errors = dense.least_squares(model, entry["h"])
        assert [row["effect"] for row in rows] == pytest.approx(effects * signs, rel=1e-5)
        assert [row["se"] for row in rows] == pytest.approx(errors, rel=1e-5)
    first = [row for row in run.rows("effects") if row["locus"] == 1]
    mean = np.average(
        [r["effect"] / r["trait_sd"] for r in first], weights=[(r["trait_sd"] / r["se"]) ** 2 for r in first]
    )
    assert run.rows("loci")[0]["effect"] == pytest.approx(mean)
    both = ~np.isnan(trial.traits[:2]).any(axis=0)
    assert about["joint"]["correlations"][0][1] == pytest.approx(np.corrcoef(trial.traits[:2, both])[0, 1], abs=1e-3)
    assert set(run.column("scan", "trait")) == set("abc")
    page = Path("bits.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("p equal", "The correlations of the traits", "Cochran"))


def test_the_report_says_where_an_effect_changes_sign(bits):
    rng = np.random.default_rng(1)
    calls = rng.integers(3, size=(300, 60)) * 1.0
    calls[:, 7] = rng.binomial(2, 0.25, 300)  # So that A is the rarer allele.
    panel, slopes = Panel.of(calls, calls[:, 0]), {"wet": 1.5, "dry": -1, "mild": 1}
    traits = {name: slope * calls[:, 7] + rng.normal(size=300) for name, slope in slopes.items()}
    bits(
        "loci", "--bed", panel.write_bed("g"), "--pheno", panel.write_columns("y.tsv", **traits), "--joint", "--report"
    )
    assert "Allele A raises 'wet', 'mild', and lowers 'dry'." in html.unescape(Path("bits.html").read_text("utf-8"))


def test_each_trait_is_predicted_from_the_shared_loci(bits, joint, trial):
    run, y = joint("--ranks", "never"), trial.traits[1]
    entry, is_new = run.about("loci")["traits"][1], np.isnan(y)
    predicted = bits("predict", "--model", "bits", "--bfile", "geno", "--pheno-name", "b").column(
        "predictions", "prediction"
    )
    dense = Mixed(trial.calls[~is_new], y[~is_new])
    expected, _ = dense.predict(run.column("loci", "marker_index"), entry["h"], entry["lambda"], trial.calls[is_new])
    assert np.array(predicted)[is_new] == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_a_long_table_the_solver_and_workers_give_the_same_loci(joint, trial, extra):
    rows = [
        [iid, name, value]
        for name, y in zip("abc", trial.traits, strict=True)
        for iid, value in zip(trial.iids, y, strict=True)
    ]
    write_table("long.tsv", [["IID", "site", "yield"], *rows])
    wide, long = joint(), joint("--trait-column", "site", "--value-column", "yield", pheno="long.tsv")
    assert long.rows("loci") == wide.rows("loci")
    iterative = joint("--solver", "iterative")
    assert set(sure(iterative)) == set(sure(wide))
    extra("distributed")
    shared = joint("--solver", "iterative", "--workers", 2)
    assert shared.column("loci", "probability") == pytest.approx(iterative.column("loci", "probability"), abs=1e-2)


def test_copies_and_sums_are_counted_once(joint, trial):
    a, b, c = trial.traits
    plain = sure(joint())
    run = joint(pheno=trial.write_columns("p.tsv", a=a, b=b, c=c, again=2 * a + 1, total=b / 10 + c))
    assert "'a', 'again'" in run.err
    assert set(sure(run)) == set(plain)
    noise = np.random.default_rng(1).normal(size=(2, 300))
    assert not joint(pheno=trial.write_columns("p.tsv", a=noise[0], b=noise[0], c=noise[0] + noise[1] / 50)).rows(
        "loci"
    )


def test_fifty_traits(joint, trial):
    y, causal = trial_of(np.random.default_rng(4), trial.calls, 50, 0)
    run = joint(pheno=trial.write_columns("p.tsv", **{f"e{number}": own for number, own in enumerate(y)}))
    assert set(sure(run)) == {f"snp{j}" for j in causal}
    assert len(run.rows("effects")) == 50 * len(run.rows("loci"))


def test_a_lead_that_a_trait_cannot_test(joint, trial):
    a, b, c = trial.traits
    is_common = trial.calls[:, int(trial.causal[0][3:])] == 1
    run = joint(
        "--maf", 0.05, "--report", pheno=trial.write_columns("p.tsv", a=a, b=b, c=np.where(is_common, c, np.nan))
    )
    effects = {row["trait"]: row["effect"] for row in run.rows("effects") if row["snp"] == trial.causal[0]}
    assert effects["c"] is None
    assert effects["a"] * effects["b"] > 0


def test_cases_and_controls(joint, trial):
    cases = {
        name: np.where(np.isnan(y), np.nan, y > np.nanmedian(y)) for name, y in zip("abc", trial.traits, strict=True)
    }
    assert trial.causal[0] in sure(joint("--family", "binomial", pheno=trial.write_columns("p.tsv", **cases)))


def test_a_trait_may_fail_alone(joint, trial):
    run = joint(pheno=trial.write_columns("p.tsv", a=trial.traits[0], flat=[1.0] * 300))
    assert (run.code, run.about("loci")["joint"]["traits"]) == (3, ["a"])
    assert set(run.column("loci", "p_heterogeneity")) == {None}
    joint(pheno=trial.write_columns("p.tsv", a=trial.traits[0], joint=trial.traits[1])).refused("'joint'", "Rename")


def test_a_later_run_removes_the_effects(bits, joint):
    joint()
    bits("loci", "--bfile", "geno", "--pheno", "wide.tsv")
    assert not Path("bits.effects.parquet").exists()
    assert set(pq.read_table("bits.loci.parquet")["p_heterogeneity"].to_pylist()) == {None}


def test_resuming(joint, monkeypatch):
    whole = joint("--out", "whole")
    with monkeypatch.context() as patch:
        patch.setattr(Search, "_found", lambda _: (_ for _ in ()).throw(OSError("cut")))
        assert joint("--checkpoint-every", 0).code == 1
    resumed = joint("--resume")
    assert "lead" in next(line for line in resumed.err.splitlines() if "Resuming" in line)
    assert resumed.column("loci", "p_value") == pytest.approx(whole.column("loci", "p_value"), rel=1e-6)


def test_a_simulated_trial(bits, trial):
    flags = "--environments", 4, "--missing", 0.25, "--causal", 5, "--heritability", 0.1, "--noise-correlation", 0.9
    assert bits("simulate", "--bfile", "geno", *flags).code == 0
    values = np.genfromtxt("bits.pheno.tsv", skip_header=1, usecols=range(2, 6))
    assert np.isnan(values).mean() == pytest.approx(0.25, abs=0.04)
    assert np.corrcoef(values[~np.isnan(values).any(axis=1)].T)[0, 1] == pytest.approx(0.85, abs=0.08)
    effects = {}
    for _, snp, _, _, effect, kind in map(str.split, Path("bits.causal.tsv").read_text().splitlines()[1:]):
        effects.setdefault((kind, snp), set()).add(effect)
    counts = sorted((kind, len(own)) for (kind, _), own in effects.items())
    assert counts == [("independent", 4)] * 2 + [("same", 1)] * 2 + [("single", 2)]
    bits("simulate", "--bfile", "geno", "--environments", 2, "--traits", 2).refused("--traits")
    bits("simulate", "--bfile", "geno", "--noise-correlation", 0.5).refused("--environments")


def test_the_real_yields_of_drops(bits, public_data):
    folder = public_data / "drops"
    [call] = sure(bits("loci", "--bfile", folder / "drops", "--pheno", folder / "drops.yield.tsv", "--joint")).values()
    assert (call["chrom"], round(call["pos"] / 1e6, 1)) == ("6", 19.0)
