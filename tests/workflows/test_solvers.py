"""`--solver iterative` against `exact`, and `--loco`."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bits_cli.cohorts import solvers
from bits_cli.model.covariance import solver
from bits_cli.workflows.loci.run import Loci
from tests.data import Panel, write_table
from tests.reference_mixed import Mixed, kinship

pytestmark = pytest.mark.slow

ITERATIVE = "--solver", "iterative"


@pytest.fixture
def families():
    panel = Panel.related(n=400, p=500, major=0.4, polygenic=0.3)
    panel.write_bed("kin")
    return panel


def assert_same_loci(run, exact):
    [about], [expected] = run.about("loci")["traits"], exact.about("loci")["traits"]
    assert (run.about("loci")["solver"], exact.about("loci")["solver"]) == ("iterative", "exact")
    ours, theirs = (own.table("loci").sort_by("snp").to_pydict() for own in (run, exact))
    assert ours["snp"] == theirs["snp"] != []
    assert ours["probability"] == pytest.approx(theirs["probability"], abs=0.02)
    assert ours["effect"] == pytest.approx(theirs["effect"], rel=0.02)
    assert (about["h_before"], about["h"]) == pytest.approx((expected["h_before"], expected["h"]), abs=0.02)


@pytest.mark.parametrize("forms_kinship", [True, False])
def test_loci_their_scan_and_predictions_are_the_exact_ones(bits, loci, families, monkeypatch, forms_kinship):
    monkeypatch.setitem(solvers.MOST_FORMED, "calls", 1000 * forms_kinship)
    flags = "--scan", "--covar", families.write_columns("c.tsv", age=np.arange(400) % 11)
    run, exact = loci(*flags, *ITERATIVE), loci(*flags, "--out", "exact")
    assert_same_loci(run, exact)
    assert run.column("scan", "neg_log10_p") == pytest.approx(exact.column("scan", "neg_log10_p"), rel=0.05, abs=0.02)
    ours, theirs = (bits("predict", "--model", own, "--bfile", "kin", *flags[1:]) for own in ("bits", "exact"))
    expected = theirs.column("predictions", "prediction")
    assert ours.column("predictions", "prediction") == pytest.approx(expected, abs=0.02 * families.y.std())
    assert ours.column("predictions", "upper") == pytest.approx(
        theirs.column("predictions", "upper"), abs=0.1 * families.y.std()
    )


def test_cases_and_controls(loci, families):
    cases = families.write_columns("p.tsv", ill=1 + (families.y > np.quantile(families.y, 0.6)))
    flags = "--pheno", cases, "--family", "binomial", "--scan"
    run, exact = loci(*flags, *ITERATIVE), loci(*flags, "--out", "exact")
    assert run.column("loci", "snp") == exact.column("loci", "snp") != []
    assert run.column("scan", "neg_log10_p") == pytest.approx(exact.column("scan", "neg_log10_p"), rel=0.1, abs=0.03)
    assert max(run.column("scan", "neg_log10_p")) == pytest.approx(max(exact.column("scan", "neg_log10_p")), rel=0.02)


@pytest.mark.parametrize("is_sparse", [True, False])
def test_a_kinship_file(loci, families, is_sparse):
    k = kinship(families.calls)
    pairs = [(a, b) for a in range(400) for b in range(a + 1) if a // 100 == b // 100]
    write_table("k.grm.id", [[0, name] for name in families.iids])
    write_table("k.grm.sp", [[a, b, k[a, b]] for a, b in pairs])
    write_table("k.tsv", [["IID", *families.iids], *([name, *row] for name, row in zip(families.iids, k, strict=True))])
    flags = "--kinship", "k.grm.sp" if is_sparse else "k.tsv"
    assert_same_loci(loci(*flags, *ITERATIVE), loci(*flags, "--out", "exact"))


def test_a_screen_takes_the_exact_path(bits, families):
    flags = "screen", "--bfile", "kin", "--kinship", "markers", "--lambda", 10, "--stop", "size", "--max-size", 8
    run, exact = (bits(*flags, "--polygenic", 0.4, "--solver", name) for name in ("iterative", "exact"))
    assert run.column("trace", "snp") == exact.column("trace", "snp")
    assert run.column("trace", "log_posterior") == pytest.approx(exact.column("trace", "log_posterior"), abs=0.01)


def test_cross_validation_scores_as_the_exact_one(bits, families):
    flags = "cv", "--bfile", "kin", "--methods", "loci", "--splits", 2
    run, exact = (bits(*flags, "--solver", name).column("cv", "correlation") for name in ("iterative", "exact"))
    assert run == pytest.approx(exact, abs=0.01)
    assert min(run) > 0.3


def test_threads_and_memory_change_nothing(loci, monkeypatch):
    monkeypatch.setitem(solvers.MOST_FORMED, "calls", 0)
    run, other = loci(*ITERATIVE, "--threads", 1, "--memory", "600M"), loci(*ITERATIVE, "--threads", 2)
    assert run.column("credible", "snp") == other.column("credible", "snp") != []
    assert run.column("credible", "pip") == pytest.approx(other.column("credible", "pip"), abs=1e-4)


def test_a_solve_that_does_not_converge_is_a_warning(loci, monkeypatch):
    monkeypatch.setattr(solver, "_MOST_STEPS", 1)
    run = loci(*ITERATIVE)
    assert any("a solve with the kinship" in warning for warning in run.about("loci")["warnings"])


@pytest.mark.parametrize("name", ["exact", "iterative"])
@pytest.mark.parametrize("pool", [60, 1000])
def test_one_trait_is_resumed_from_its_leads(loci, monkeypatch, name, pool):
    monkeypatch.setattr("bits_cli.workflows.loci.method.pool_size", lambda _: pool)
    flags, save = ("--solver", name, "--checkpoint-every", 0), Loci._save_search
    whole = loci(*flags, "--out", "whole")

    def save_and_stop(self, trait, progress):
        save(self, trait, progress)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Loci, "_save_search", save_and_stop)
        assert loci(*flags).code == 130
    run = loci(*flags, "--resume")
    assert "0 traits finished, then" in run.err
    assert run.column("credible", "snp") == whole.column("credible", "snp") != []
    assert run.column("credible", "pip") == pytest.approx(whole.column("credible", "pip"), abs=1e-3)
    assert not list(Path().glob("*checkpoint*"))


@pytest.mark.parametrize("command", [["loci"], ["screen", "--kinship", "markers"]])
@pytest.mark.parametrize(("name", "tolerance"), [("exact", 1e-3), ("iterative", 0.05)])
def test_loco_tests_each_chromosome_with_the_kinship_of_the_other(bits, families, command, name, tolerance):
    run = bits(*command, "--bfile", "kin", "--scan", "--loco", "--solver", name)
    found = dict(zip(run.column("scan", "marker_index"), run.column("scan", "neg_log10_p"), strict=True))
    for own, other in [(range(250), slice(250, None)), (range(250, 500), slice(250))]:
        dense = Mixed(families.calls, families.y, k=kinship(families.calls[:, other]))
        data, tested = dense.whitened(dense.heritability()), [index for index in own if index in found]
        x = data.x[:, data.positions(tested)]
        r2 = np.square(data.y @ x) / np.square(x).sum(axis=0) / (data.y @ data.y)
        expected = -np.log10(stats.f.sf((data.df - 1) * r2 / (1 - r2), 1, data.df - 1))
        assert [found[index] for index in tested] == pytest.approx(expected, rel=tolerance, abs=tolerance / 2)


def test_loco_warns_of_close_families(loci, families):
    background = np.nan_to_num(families.calls, nan=1) @ np.random.default_rng(1).normal(size=500)
    run = loci("--pheno", families.write_columns("p.tsv", y=background), "--scan", "--loco")
    assert run.about("loci")["traits"][0]["inflation"] > 1.2
    assert "In close families" in run.err


def test_loco_leaves_the_loci_alone(loci):
    run, plain = loci("--scan", "--loco"), loci("--scan")
    assert run.rows("credible") == plain.rows("credible") != []
    assert (run.about("loci")["loco"], plain.about("loci")["loco"]) == (True, False)


def test_what_loco_cannot_do_is_refused(bits, loci, families):
    loci("--loco").refused("--loco", "--scan")
    loci("--scan", "--loco", "--kinship", "none").refused("--loco", "--kinship markers")
    loci("--solver", "quick").refused("--solver", "iterative")
    write_table("kin.bim", [[1, *row[1:]] for row in families.bim_rows()])
    loci("--scan", "--loco").refused("two chromosomes")
