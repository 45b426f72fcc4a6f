"""The iterative covariance against dense matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bits_cli.model.convergence import take_unconverged
from bits_cli.model.covariance import solver
from bits_cli.model.covariance.iterative import Iterative
from bits_cli.model.covariance.sketch import sketch_of
from bits_cli.model.covariance.variances import fit_heritability
from bits_cli.model.design import intercept_basis, project_out
from bits_cli.model.polygenic.kinship_markers import LocalMarkers
from tests.data import polygenic_trait, related_calls, seeds
from tests.engine import STORES, store_of
from tests.reference_mixed import Mixed, kinship

pytestmark = pytest.mark.slow


def iterative(k):
    basis = intercept_basis(len(k))

    def multiply(rows):
        return project_out(basis, rows @ k)

    probes = np.random.default_rng(0).normal(size=(4, len(k))) @ k
    sketch = sketch_of(multiply, basis, np.trace(k), probes)
    return Iterative(sketch, solver.Solver(multiply, sketch))


def dense(seed, n, p=400, families=6):
    rng = np.random.default_rng(seed)
    calls = related_calls(rng, n, p, 0.02, families)
    return Mixed(calls, polygenic_trait(rng, calls)[0])


@pytest.mark.parametrize("kind", STORES)
@pytest.mark.parametrize("precision", [np.float32, np.float64])
@settings(max_examples=10)
@given(seeds, st.sampled_from([20, 64, 257]), st.sampled_from([1, 5, 16, 19]), st.sampled_from([1, 2]))
def test_products_with_the_kinship_s_markers_equal_the_dense_ones(kind, precision, seed, n, count, step):
    rng = np.random.default_rng(seed)
    calls = related_calls(rng, n, 70, 0.05)
    store, _ = store_of(calls, np.arange(n), kind, threads=step)
    used = store.stats.index[::step]
    z = np.nan_to_num(calls - np.nanmean(calls, axis=0))[:, used]
    vectors = rng.normal(size=(count, n)).astype(precision)
    expected = vectors @ z @ z.T
    assert LocalMarkers(store, used).times_gram(vectors) == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


@settings(max_examples=12)
@given(seeds, st.sampled_from([30, 120, 300]), st.sampled_from([0.05, 0.5, 0.95, 0.999]))
def test_solves_and_the_determinant_equal_the_dense_ones(seed, n, h):
    reference = dense(seed, n)
    covariance, (p, log_dets) = iterative(reference.k).at(h), reference.projection(h)
    rows = reference.plain.x.T[:20]
    errors = covariance.apply(rows) - rows @ p
    v = np.eye(n) + h / (1 - h) * reference.k
    assert np.all(np.sum(errors @ v * errors, axis=1) < 5e-3**2 * np.sum(rows @ p * rows, axis=1))
    expected = log_dets - reference.projection(0)[1]
    assert covariance.sketch.log_det(h / (1 - h)) == pytest.approx(expected, rel=0.01)
    assert take_unconverged() == []


@pytest.mark.parametrize(("n", "families", "leads"), [(300, 6, 0), (300, 6, 5), (1200, 40, 0), (1200, 40, 15)])
def test_the_heritability_is_the_dense_one(n, families, leads):
    reference = dense(n, n, families=families)
    data = reference.plain
    found = fit_heritability(iterative(reference.k), data.y, data.x.T[:leads], data.df, 10)
    values, vectors = np.linalg.eigh(reference.k)
    y, x, grid = vectors.T @ data.y, vectors.T @ data.x[:, :leads], np.arange(0.001, 0.999, 0.001)

    def deviance(h):
        v = 1 + h / (1 - h) * values
        a, with_y = x.T / v @ x / (10 * (1 - h)) + np.eye(leads), x.T / v @ y / np.sqrt(10 * (1 - h))
        rss = y / v @ y - with_y @ np.linalg.solve(a, with_y)
        return np.log(v).sum() + np.linalg.slogdet(a)[1] + data.df * np.log(rss)

    assert found == pytest.approx(min(grid, key=deviance), abs=0.01)


def test_the_profile_never_rises_again_where_it_has_not_converged():
    reference = dense(1, 1200, families=40)
    rows = np.vstack([reference.plain.y, reference.plain.x.T[:15]])
    products = iterative(reference.k).profile(rows)
    (gram, log_det), (higher_gram, higher_log_det) = products(0.98), products(0.999)
    assert higher_gram[0, 0] == gram[0, 0]
    assert higher_log_det > log_det


@pytest.mark.parametrize("variance", [0.1, 3.0])
def test_a_weighted_solve_equals_the_dense_one(variance):
    rng = np.random.default_rng(2)
    k, weights, rows = kinship(related_calls(rng, 200, 300)), rng.uniform(0.01, 0.25, 200), rng.normal(size=(50, 200))
    expected = rows @ np.linalg.inv(np.diag(1 / weights) + variance * k)
    assert iterative(k).solver.solve(rows, weights, variance) == pytest.approx(expected, abs=1e-3)


def test_a_solve_that_runs_out_of_steps_is_noted(monkeypatch):
    reference = dense(1, 300)
    covariance = iterative(reference.k).at(0.99)
    monkeypatch.setattr(solver, "_MOST_STEPS", 1)
    covariance.apply(reference.plain.y)
    assert take_unconverged() == ["a solve with the kinship"]
