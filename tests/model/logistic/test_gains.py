"""Each stage of a logistic gain, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bits_cli.model.adjustment import adjust
from bits_cli.model.logistic.baseline import fit_baseline, precision_of
from bits_cli.model.logistic.gains import CLOSE, LOOSE, TIGHT, LogisticGains, standardised
from tests.data import cases_of, related_calls, seeds
from tests.engine import store_of


@settings(max_examples=20)
@given(
    seeds, st.sampled_from([60, 700]), st.sampled_from([0.04, 0.4]), st.sampled_from([1e-3, 10.0]), st.integers(0, 5)
)
def test_every_stage_bounds_the_gain_even_under_separation(seed, n, share, penalty, members):
    rng = np.random.default_rng(seed)
    calls = np.hstack([related_calls(rng, n, 20, 0.01), rng.binomial(2, 3 / n, (n, 10))])
    y = cases_of(rng, calls, share)
    store, _ = store_of(calls, np.arange(n))
    mode, _ = fit_baseline(y, adjust(rng.normal(size=(1, n))).basis)
    precision, places = precision_of(penalty, mode), np.arange(len(store.stats.index))
    x = standardised(store, places)
    for column in x[:members]:
        mode = mode.extended(column, precision)
    truth = np.array([mode.extended(column, precision).log_marginal for column in x]) - mode.log_marginal

    gains = LogisticGains(store, store.reach(), mode, precision)
    assert (gains.values >= truth).all()
    if y.sum() >= 10:
        assert np.isfinite(gains.values).all()
        gains.values[:] = np.inf  # So that the next bound is judged alone.
        gains.advance(LOOSE, places, np.full(len(places), -np.inf))
        assert (gains.values >= truth).all()
    gains.advance(TIGHT, places, np.full(len(places), -np.inf))
    assert gains.values == pytest.approx(truth, abs=1e-6)

    def tight_bounds(bar):
        gains = LogisticGains(store, store.reach(), mode, precision)
        gains.stages[:], gains.values[:] = CLOSE, np.inf
        gains.advance(CLOSE, places, np.full(len(places), bar))
        return gains.values

    for bar in (np.inf, np.median(truth), -np.inf):
        assert (tight_bounds(bar) >= truth).all()
    assert np.median(tight_bounds(-np.inf) - truth) == pytest.approx(0.025, abs=0.01)


@pytest.mark.parametrize(("seed", "cases", "penalty"), [(1, 10, 1e-3), (2, 10, 0.1), (3, 20, 10), (4, 30, 200)])
def test_the_closer_bound_holds_along_a_path_with_few_cases(seed, cases, penalty):
    rng, n = np.random.default_rng(seed), 500
    calls = np.hstack([related_calls(rng, n, 30, 0.01), rng.binomial(2, 5 / n, (n, 10))])
    store, _ = store_of(calls, np.arange(n))
    mode, _ = fit_baseline(cases_of(rng, calls, cases / n, effect=3), adjust(rng.normal(size=(1, n))).basis)
    precision, places, shares = precision_of(penalty, mode), np.arange(len(store.stats.index)), []
    x = standardised(store, places)
    for _ in range(5):
        truth = np.array([mode.extended(column, precision).log_marginal for column in x]) - mode.log_marginal
        gains = LogisticGains(store, store.reach(), mode, precision)
        gains.values[:] = np.inf
        gains.advance(LOOSE, places, np.full(len(places), -np.inf))
        assert (gains.values >= truth).all()
        shares.append(np.isfinite(gains.values).mean())
        mode = mode.extended(x[truth.argmax()], precision)
    assert max(shares) > 0.5
