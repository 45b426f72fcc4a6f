import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bits_cli.model.priors import Bernoulli, Posterior, Ridge
from bits_cli.model.refine import sven
from bits_cli.model.refine.averaging import average
from bits_cli.model.refine.neighbourhood import Neighbourhood, Regression
from bits_cli.model.refine.refinement import refine
from tests import reference
from tests.data import random_calls, random_trait, seeds
from tests.engine import STORES, problem_of


@given(seeds, st.integers(0, 5), st.sampled_from([1e-4, 1.0, 50.0]), st.sampled_from(STORES), st.integers(0, 2))
def test_every_neighbour_s_score_is_its_posterior(seed, size, penalty, kind, covariate_count):
    rng = np.random.default_rng(seed)
    calls = random_calls(rng, 60, 10, missing=0.1, twins=True)
    y, covariates = random_trait(rng, calls), rng.normal(size=(60, covariate_count))
    dense, problem = reference.prepare(calls, y, covariates), problem_of(calls, y, covariates, kind)
    members, added = np.split(rng.permutation(dense.p), [size])
    posterior, block = Posterior(Ridge(penalty), Bernoulli(0.1), dense.df), problem.markers
    neighbourhood = Neighbourhood(
        Regression(block.design, posterior, block.product(problem.y), dense.y @ dense.y), members
    )
    expected = np.array(
        [
            [
                reference.log_posterior(dense, [j for j in [*members, new] if j not in (old, None)], penalty)
                for new in [None, *added]
            ]
            for old in [None, *members]
        ]
    )
    assert neighbourhood.scores(added) == pytest.approx(expected, abs=1e-6)
    assert (neighbourhood.bounds()[added] >= expected[:, 1:].max(axis=0) - 1e-3).all()


def searched(calls, y, penalty, w, seed=1):
    problem = problem_of(calls, y)
    return refine(problem, Posterior(Ridge(penalty), Bernoulli(w), problem.df), [], sven.Schedule(), seed)


def correlated_calls(rng, n, p):
    calls = random_calls(rng, n, p)
    for marker in range(1, p, 2):
        calls[:, marker] = np.where(rng.random(n) < 0.85, calls[:, marker - 1], calls[:, marker])
    return calls


@pytest.mark.parametrize(("seed", "causal", "noise"), [(1, 3, 2.0), (2, 8, 1.5), (3, 0, 1.0)])
@pytest.mark.slow
def test_fifteen_markers_against_all_their_models(seed, causal, noise):
    rng = np.random.default_rng(seed)
    calls = correlated_calls(rng, 80, 15)
    calls[:, 14] = 2 - calls[:, 2]
    y, penalty, w = random_trait(rng, calls, causal, noise), 80 / 15**2, 80**0.5 / 15
    dense = reference.prepare(calls, y)
    models, weights = reference.all_models(dense, penalty, w)
    result = searched(calls, y, penalty, w)
    probabilities = result.search.inclusion(result.models)
    assert probabilities == pytest.approx(reference.inclusion(dense, models, weights), abs=0.02)
    assert probabilities[2] == probabilities[14]
    assert result.models.score[0] == pytest.approx(reference.log_posterior(dense, models[weights.argmax()], penalty, w))


@pytest.mark.parametrize("seed", range(4))
def test_predictions_are_the_average_over_all_models(seed):
    rng = np.random.default_rng(seed)
    calls = correlated_calls(rng, 50, 7)
    calls[:40, 6], calls[:40, 5] = 2 - calls[:40, 1], calls[:40, 1]  # Twins in training only.
    y = random_trait(rng, calls[:40], causal=seed)
    dense, result = reference.prepare(calls[:40], y), searched(calls[:40], y, 0.5, 0.3)
    used, predictor = average(result.search, result.models)
    stats = result.search.data.design.store.stats.take(used)
    new = (calls[40:, stats.index] - stats.mean) * stats.slope
    mean, variance = predictor.predict(new.T, np.full((1, 10), 40**-0.5))
    expected = reference.averaged_prediction(dense, *reference.all_models(dense, 0.5, 0.3), 0.5, calls[40:])
    assert mean == pytest.approx(expected[0], abs=1e-3)
    assert variance == pytest.approx(expected[1], rel=1e-4)


def test_scoring_only_the_best_bounds_loses_nothing_that_matters(monkeypatch):
    rng = np.random.default_rng(5)
    calls = correlated_calls(rng, 200, 600)
    y = random_trait(rng, calls, 5)
    every = searched(calls, y, 0.01, 0.005)
    monkeypatch.setattr(sven, "_MOST_SCORED", 100)
    few = searched(calls, y, 0.01, 0.005)
    assert few.search.inclusion(few.models) == pytest.approx(every.search.inclusion(every.models), abs=0.01)


def test_hot_chains_wander_further():
    rng = np.random.default_rng(6)
    calls = random_calls(rng, 200, 60)
    problem, visited = problem_of(calls, random_trait(rng, calls)), []
    for temperature in (1, 8):
        search = sven.Search(problem.markers, problem.y, Posterior(Ridge(0.1), Bernoulli(0.01), problem.df))
        list(search.run_chains([np.zeros(0, dtype=int)], np.array([temperature]), 200, rng))
        visited.append(len(search.visited))
    assert visited[1] > 1.5 * visited[0]
