import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bits_cli.genotypes.sample_products import count_products
from tests.data import random_calls, sample_counts, seeds
from tests.engine import STORES, store_of


@given(seeds, sample_counts, st.sampled_from(STORES), st.booleans(), st.sampled_from([0, 0.1]), st.integers(1, 2))
def test_products_between_samples_and_sums_of_markers(seed, n, kind, inbred, missing, threads):
    rng = np.random.default_rng(seed)
    calls = random_calls(rng, n, int(rng.choice([9, 70, 300])), missing, inbred)
    rows = np.flatnonzero(rng.random(n) < rng.choice([0.7, 1])) if n > 20 else np.arange(n)
    store, _ = store_of(calls, rows, kind, threads)
    positions, centring = np.arange(len(store.stats.index)), np.eye(len(rows)) - 1 / len(rows)
    centred = np.nan_to_num(calls[rows][:, store.stats.index] - store.stats.mean)
    assert np.allclose(centring @ count_products(store, positions) @ centring, centred @ centred.T)
    weights = rng.normal(size=(11, len(positions)))
    assert np.allclose(store.add_up(weights), weights @ store.columns(positions))
