"""--scan, against dense fits and exact tails."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bits_cli.model.covariance import marker_spectra
from bits_cli.model.design import intercept_basis
from bits_cli.model.logistic.baseline import fit_baseline
from bits_cli.model.saddlepoint import BernoulliTails
from bits_cli.model.scan import logistic, mixed
from tests import reference_mixed
from tests.data import Panel, random_calls


def dense_gls(calls, y, covariates, h):
    """Each marker's effect, standard error and p-value."""
    n, calls = len(y), np.where(np.isnan(calls), np.nanmean(calls, axis=0), calls)
    white = np.linalg.inv(np.linalg.cholesky(np.eye(n) + h / (1 - h) * reference_mixed.kinship(calls)))
    rows = []
    for column in calls.T:
        design = white @ np.column_stack([column, np.ones(n), covariates])
        beta, rss = np.linalg.lstsq(design, white @ y, rcond=None)[:2]
        df = n - design.shape[1]
        error = np.sqrt(rss[0] / df * np.linalg.inv(design.T @ design)[0, 0])
        rows.append([beta[0], error, 2 * stats.t.sf(abs(beta[0]) / error, df)])
    return np.transpose(rows)


@pytest.mark.parametrize(("command", "kinship"), [("screen", "none"), ("screen", "markers"), ("loci", "markers")])
def test_it_is_generalised_least_squares_at_the_fitted_h(bits, families, command, kinship):
    age = np.arange(150) % 7
    flags = "--bfile", "kin", "--covar", families.write_columns("c.tsv", age=age), "--kinship", kinship, "--scan"
    run = bits(command, *flags)
    [about, *_] = run.about("scan")["paths" if command == "screen" else "traits"]
    calls = families.calls[:, run.column("scan", "marker_index")]
    effects, errors, p_values = dense_gls(calls, families.y, age, about.get("h_before", about.get("h", 0)))
    signs = np.where(np.array(run.column("scan", "effect_allele")) == "A", 1, -1)
    assert len(effects) == about["p"]
    assert run.column("scan", "effect") == pytest.approx(effects * signs, rel=1e-6)
    assert run.column("scan", "se") == pytest.approx(errors, rel=1e-6)
    assert run.column("scan", "p_value") == pytest.approx(p_values, rel=1e-6)
    inflation = stats.chi2.isf(np.median(p_values), 1) / stats.chi2.isf(0.5, 1)
    assert about["inflation"] == pytest.approx(inflation, rel=1e-3)
    assert f"genomic inflation factor is {about['inflation']:.3f}" in run.log


def test_a_large_panel_s_smallest_p_values_are_exact_and_the_others_close(bits, monkeypatch):
    Panel.related(n=300, p=3000).write_bed("geno")
    flags = "screen", "--bfile", "geno", "--kinship", "markers", "--max-size", 2, "--scan"
    exact = np.array(bits(*flags).column("scan", "neg_log10_p"))
    monkeypatch.setattr(marker_spectra, "ALL_EXACT_UP_TO", 0)
    monkeypatch.setattr(mixed, "_RECOMPUTED", (15.1, 30, 100))
    run = bits(*flags)
    found, is_exact = (np.array(run.column("scan", name)) for name in ("neg_log10_p", "is_exact"))
    assert is_exact[np.argsort(-exact)[:15]].all()
    assert is_exact.mean() < 0.5
    assert found[is_exact] == pytest.approx(exact[is_exact])
    assert found == pytest.approx(exact, rel=0.1)


def test_overwhelming_evidence_stays_finite_and_a_covariate_s_marker_is_null(bits):
    panel = Panel.random(n=900, p=12)
    panel.y = panel.calls[:, 3] + np.random.default_rng(0).normal(size=900) / 100
    rows = bits("screen", "--bed", panel.write_bed("geno"), "--scan", "--condition", "snp5").rows("scan")
    assert rows[3]["p_value"] == 0
    assert 1000 < rows[3]["neg_log10_p"] < 3000
    assert [rows[5][name] for name in ("effect", "se", "p_value", "neg_log10_p")] == [None] * 4


@pytest.mark.parametrize(("carriers", "sick_carriers"), [(40, 6), (40, 9), (400, 19), (6, 4), (3, 3)])
def test_the_saddlepoint_is_near_the_exact_tail(carriers, sick_carriers):
    y, x = np.arange(2000) < 40, np.roll(np.arange(2000) < carriers, 40 - sick_carriers)
    baseline, _ = fit_baseline(y * 1.0, intercept_basis(2000))
    [log_p] = BernoulliTails(baseline).log_p(x[None] * 1.0, np.corrcoef(x, y)[0, 1:] * 2000**0.5)
    more, as_many = stats.hypergeom.sf([sick_carriers, sick_carriers - 1], 2000, 40, carriers)
    assert more / 1.5 <= np.exp(log_p) <= 2 * as_many


@pytest.mark.parametrize("fitted_up_to", [0, 10**6])
@pytest.mark.slow
def test_few_cases_give_no_inflated_tail(bits, monkeypatch, fitted_up_to):
    rng = np.random.default_rng(5)
    calls = np.hstack([rng.binomial(2, 0.01, (1000, 2400)), random_calls(rng, 1000, 100)]) * 1.0
    panel = Panel(
        calls, (np.arange(1000) < 20) * 1.0, [f"s{at}" for at in range(1000)], [f"m{at}" for at in range(2500)]
    )
    monkeypatch.setattr(logistic, "_ALL_FITTED_UP_TO", (fitted_up_to, 1e9))
    flags = "screen", "--bed", panel.write_bed("geno"), "--scan", "--max-size", 1
    linear_p, logistic_p = (
        np.array(bits(*flags, "--family", name).column("scan", "p_value")) for name in ("gaussian", "binomial")
    )
    assert np.count_nonzero(linear_p < 1e-3) > 15
    assert np.count_nonzero(logistic_p < 1e-3) <= 6  # 2.5 are expected.
    assert np.isfinite(logistic_p).all()


def test_an_earlier_scan_goes_only_with_its_own_command_s_results(bits, loci):
    loci("--scan")
    bits("screen", "--bfile", "kin")
    assert Path("bits.scan.parquet").exists()
    loci()
    assert not Path("bits.scan.parquet").exists()
