import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bits_cli.model.path.ranking import rank, ranked_path
from tests import reference
from tests.data import random_calls, random_trait, seeds
from tests.engine import STORES, problem_of


@pytest.mark.parametrize("method", ["sis", "holp"])
@given(seeds, st.integers(20, 70), st.sampled_from([12, 150]), st.sampled_from(STORES), st.integers(0, 2))
def test_rankings_equal_their_definitions(method, seed, n, p, kind, covariate_count):
    rng = np.random.default_rng(seed)
    calls = random_calls(rng, n, p, missing=0.1, twins=True)
    if seed % 2:
        calls[0] = calls[1]  # Identical samples make XXᵀ singular beyond the intercept.
    y, covariates = random_trait(rng, calls), rng.normal(size=(n, covariate_count))
    dense, problem = reference.prepare(calls, y, covariates), problem_of(calls, y, covariates, kind)
    scores = reference.ranking_scores(dense, method)
    expected = np.argsort(-np.round(scores / scores.max(), 8), kind="stable")[:10].tolist()
    ranking = rank(problem, method, 10)
    assert dense.positions(ranking) == expected

    path = ranked_path(problem, ranking, "ebic", 10)
    assert len(path.kept) == reference.ebic_size(dense, expected)
    rss = [reference.ridge(dense, expected[:size], 0)[1] for size in range(len(path.explained))]
    assert path.explained == pytest.approx(1 - np.array(rss) / rss[0])


def test_least_squares_skips_a_collinear_marker():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(200, 100))
    values[:, 70] = values[:, 3] - values[:, 68]
    y = rng.normal(size=200)
    fit = problem_of(values, y, kind="dense").least_squares(np.arange(100))
    effects, rss, _ = reference.ridge(reference.prepare(values, y), [j for j in range(100) if j != 70], 0)
    assert fit.rss[71] == fit.rss[70]
    assert fit.rss[-1] == pytest.approx(rss)
    assert fit.effects(100) == pytest.approx(np.insert(effects, 70, np.nan), nan_ok=True)
