"""The path loop against a brute-force evaluation of the posterior."""

from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from bits_cli.model.path.leaders import Lookahead
from bits_cli.model.path.walk import Walk
from bits_cli.model.priors import Bernoulli, BetaBinomial, Determinantal, Posterior, Ridge, Zellner
from bits_cli.runtime import threads as thread_settings
from tests import reference
from tests.data import random_calls, random_trait, related_calls, sample_counts, seeds
from tests.engine import EAGER, STORES, problem_of

penalties = st.sampled_from([1e-6, 1e-4, 1e-2, 1.0, 100.0, 1e4])
engines = st.fixed_dictionaries(
    {
        "kind": st.sampled_from(STORES),
        "threads": st.sampled_from([1, 2]),
        "cache_bytes": st.sampled_from([0, 1500, 2**30]),
        "lookahead": st.sampled_from([None, EAGER]),
    }
)


@pytest.fixture(autouse=True)
def threads_share_even_small_ranges(monkeypatch):
    monkeypatch.setattr(thread_settings, "SMALLEST_SHARE", 4)


@st.composite
def data_sets(draw, counts=sample_counts, p=16):
    rng, n = np.random.default_rng(draw(seeds)), draw(counts)
    calls = random_calls(rng, n, p, draw(st.sampled_from([0, 0.2])), draw(st.booleans()), twins=True)
    y = random_trait(rng, calls)
    if n > 9:
        y[rng.random(n) < draw(st.sampled_from([0, 0.04, 0.4]))] = np.nan
    covariates = rng.normal(size=(n, draw(st.sampled_from([0, 0, 2])) * (n > 7)))
    dense = reference.prepare(calls, y, covariates)
    assume(dense.p > 1)
    return (calls, y, covariates), dense


def assert_each_step_is_best(dense, path, score, tolerance):
    model = dense.positions(path.indices)
    for step, chosen in enumerate(model):
        options = {j: score([*model[:step], j]) for j in dense.usable() if j not in model[:step]}
        assert options[chosen] >= max(options.values()) - tolerance
        assert path.log_posteriors[step + 1] == pytest.approx(options[chosen], abs=tolerance)
        twins = [j for j in options if min(np.ptp(dense.x[:, j] + s * dense.x[:, chosen]) for s in (1, -1)) < 1e-12]
        # A marker that the model already spans has d near λ, where rounding can part mirrored real values.
        is_spanned = (
            np.linalg.matrix_rank(dense.x[:, model[: step + 1]]) == np.linalg.matrix_rank(dense.x[:, model[:step]])
            if step
            else False
        )
        assert chosen == twins[0] or is_spanned or len(dense.y) < 10


@given(data_sets(), penalties, engines)
def test_every_step_adds_the_most_probable_marker(data, penalty, engine):
    arrays, dense = data
    path = Walk(problem_of(*arrays, **engine), Posterior(Ridge(penalty), Bernoulli(0.1), dense.df), "size", 16).run()
    assert len(path.indices) == len(dense.usable())
    assert_each_step_is_best(dense, path, partial(reference.log_posterior, dense, penalty=penalty), 1e-6)
    effects, rss, _ = reference.ridge(dense, dense.positions(path.indices), penalty)
    assert np.abs(path.effects) == pytest.approx(np.abs(effects), abs=1e-6)
    assert path.explained[-1] == pytest.approx(1 - rss / (dense.y @ dense.y))


@given(data_sets(st.integers(5, 12), p=24), penalties, engines)
def test_paths_longer_than_n(data, penalty, engine):
    arrays, dense = data
    assume(len(dense.usable()) > dense.n)
    path = Walk(problem_of(*arrays, **engine), Posterior(Ridge(penalty), Bernoulli(0.1), dense.df), "size", 24).run()
    assert len(path.indices) > dense.n
    assert_each_step_is_best(dense, path, partial(reference.log_posterior, dense, penalty=penalty), 1e-6)


PRIORS = {
    "bernoulli": (Ridge(2.0), lambda p: Bernoulli(0.3), {"penalty": 2.0, "w": 0.3}),
    "beta-binomial": (Ridge(2.0), lambda p: BetaBinomial(1, 4, p), {"penalty": 2.0, "beta_binomial": (1, 4)}),
    "dpp": (Ridge(2.0), lambda p: Determinantal(0.002), {"penalty": 2.0, "dpp": 0.002}),
    "g": (Zellner(30), lambda p: Bernoulli(0.3), {"g": 30, "w": 0.3}),
    "g and dpp": (Zellner(30), lambda p: Determinantal(0.002), {"g": 30, "dpp": 0.002}),
}
enough_samples = st.integers(40, 70)


@pytest.mark.parametrize("name", PRIORS)
@given(data_sets(enough_samples, p=12), engines, st.booleans(), seeds)
def test_each_prior_gives_the_brute_force_path(name, data, engine, is_weighted, seed):
    arrays, dense = data
    effects, model_prior, options = PRIORS[name]
    weights = np.random.default_rng(seed).lognormal(0, 2, 12) if is_weighted and "w" in options else None
    log_weights = None if weights is None else dict(enumerate(np.log(weights).tolist()))
    posterior = Posterior(effects, model_prior(dense.p), dense.df, log_weights)
    path = Walk(problem_of(*arrays, **engine), posterior, "size", 10).run()
    model, scores = reference.greedy(dense, partial(reference.log_posterior, dense, weights=weights, **options), 10)
    assert path.indices.tolist() == dense.index[model].tolist()
    assert path.log_posteriors == pytest.approx(scores, abs=1e-7)


@pytest.mark.parametrize("rule", ["pp", "ebic", "largest-drop"])
@given(data_sets(st.integers(14, 50)), st.sampled_from([0.05, 3.0, 300.0]), engines)
def test_each_rule_keeps_what_its_definition_says(rule, data, penalty, engine):
    arrays, dense = data
    assume(dense.df > 8)
    path = Walk(problem_of(*arrays, **engine), Posterior(Ridge(penalty), Bernoulli(0.2), dense.df), rule, 16).run()
    model, scores = reference.greedy(dense, partial(reference.log_posterior, dense, penalty=penalty, w=0.2), 16)
    sizes = {
        "pp": reference.pp_size(scores),
        "ebic": reference.ebic_size(dense, model),
        "largest-drop": reference.largest_drop_size(scores),
    }
    assert path.kept.tolist() == dense.index[model[: sizes[rule]]].tolist()


@given(data_sets(enough_samples), st.sampled_from([1e-3, 1.0, 1e6]))
def test_the_g_prior_follows_forward_regression(data, g):
    arrays, dense = data
    path = Walk(problem_of(*arrays), Posterior(Zellner(g), Bernoulli(0.1), dense.df), "size", 10).run()
    assert path.indices.tolist() == dense.index[reference.forward_regression(dense, 10)].tolist()


def test_least_squares_stops_by_n_minus_two():
    rng = np.random.default_rng(1)
    problem = problem_of(rng.normal(size=(12, 30)), rng.normal(size=12), kind="dense")
    path = Walk(problem, Posterior(Zellner(12), Bernoulli(0.1), problem.df), "size", 30).run()
    assert (len(path.kept), path.reason) == (10, "no degrees of freedom left")


def test_pp_keeps_exactly_the_true_markers_of_an_orthogonal_design():
    from scipy.linalg import hadamard

    calls, true = hadamard(128)[:, 1:] + 1.0, [3, 40, 77, 100]
    y = calls[:, true] @ [4, -3, 5, 3] + np.random.default_rng(2).normal(size=128)
    path = Walk(problem_of(calls, y), Posterior(Ridge(1.0), Bernoulli(4 / 127), 127), "pp", 127).run()
    assert (sorted(path.kept), path.reason) == (true, "pp")


def test_largest_drop_survives_huge_posteriors():
    rng = np.random.default_rng(3)
    calls = random_calls(rng, 3000, 20)
    y = calls[:, [2, 9]] @ [5, 3] + 0.1 * rng.normal(size=3000)
    path = Walk(problem_of(calls, y), Posterior(Ridge(0.01), Bernoulli(0.1), 2999), "largest-drop", 20).run()
    assert path.log_posteriors.max() > 5000
    assert sorted(path.kept) == [2, 9]


@pytest.mark.parametrize("inbred", [True, False])
def test_cache_lookahead_streaming_and_threads_give_one_path(inbred):
    rng = np.random.default_rng(4)
    calls = random_calls(rng, 300, 5000, missing=0 if inbred else 0.02, inbred=inbred, twins=True)
    y, covariates = random_trait(rng, calls, 30), rng.normal(size=(300, 11))
    paths = [
        Walk(problem_of(calls, y, covariates, **engine), Posterior(Ridge(9.0), Bernoulli(0.1), 288), "size", 120).run()
        for engine in (
            {"kind": "dense"},
            {"threads": 2},
            {"cache_bytes": 0},
            {"cache_bytes": 900_000},
            {"kind": "streamed", "threads": 2},
        )
    ]
    for path in paths[1:]:
        assert path.indices.tolist() == paths[0].indices.tolist()
        assert path.log_posteriors == pytest.approx(paths[0].log_posteriors, abs=1e-8)


def test_counts_beyond_sixteen_bits():
    rng = np.random.default_rng(5)
    calls = random_calls(rng, 70_000, 12)
    calls[:, :4] = rng.choice([0, 1, 2], (70_000, 4), p=[0.5, 0.02, 0.48])
    y = random_trait(rng, calls)
    dense = reference.prepare(calls, y)
    path = Walk(problem_of(calls, y), Posterior(Ridge(1.0), Bernoulli(0.1), dense.df), "size", 12).run()
    model, scores = reference.greedy(dense, partial(reference.log_posterior, dense, penalty=1.0), 12)
    assert path.indices.tolist() == model
    assert path.log_posteriors == pytest.approx(scores, abs=1e-6)


def test_a_marker_in_the_span_of_the_covariates_counts_and_is_never_selected():
    rng = np.random.default_rng(6)
    calls = random_calls(rng, 40, 6)
    problem = problem_of(calls, random_trait(rng, calls), calls[:, [2]] * 3 - 1)
    path = Walk(problem, Posterior(Ridge(1.0), Bernoulli(0.5), problem.df), "size", 6).run()
    assert (problem.p, sorted(path.indices)) == (6, [0, 1, 3, 4, 5])


@pytest.mark.parametrize("kind", ["packed", "streamed", "dense"])
@pytest.mark.parametrize(("effects", "missing"), [(Ridge(30.0), 0), (Ridge(1e-3), 0.05), (Zellner(100), 0)])
def test_wrong_guesses_in_any_tile_leave_the_path_of_single_steps(kind, effects, missing):
    rng = np.random.default_rng(4)
    calls = related_calls(rng, 200, 9000, missing)
    y = random_trait(rng, calls, 30)
    few_leaders, none = Lookahead(leaders=40, smallest_block=1), Lookahead(smallest_block=10**9)
    problems = problem_of(calls, y, None, kind, 2, lookahead=few_leaders), problem_of(calls, y, lookahead=none)
    wide, single = (Walk(each, Posterior(effects, Bernoulli(0.1), 199), "size", 60).run() for each in problems)
    assert wide.indices.tolist() == single.indices.tolist()
    assert wide.log_posteriors == pytest.approx(single.log_posteriors, abs=1e-8)
