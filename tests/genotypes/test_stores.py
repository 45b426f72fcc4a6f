from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bits_cli.genotypes import carriers
from bits_cli.genotypes.compact import compact
from bits_cli.genotypes.store import ROUGH_STEPS
from tests import reference
from tests.data import random_calls, sample_counts, seeds
from tests.engine import STORES, store_of


def check_store(calls, rows, kind, threads, rng):
    dense = reference.prepare(calls[rows], np.zeros(len(rows)))
    store, dropped = store_of(calls, rows, kind, threads)
    stats = store.stats
    assert stats.index.tolist() == dense.index.tolist()
    assert dropped.total() == calls.shape[1] - dense.p
    if not dense.p:
        return
    stored = store.columns(np.arange(dense.p))
    x = (stored - stats.centre[:, None]) * stats.scale[:, None]
    assert x * np.sign(stats.slope)[:, None] == pytest.approx(dense.x.T, abs=1e-10)
    assert stats.mean == pytest.approx(dense.mean)
    assert np.abs(stats.slope) == pytest.approx(1 / dense.deviation)

    vectors = rng.normal(size=(rng.integers(1, 20), len(rows)))
    products = np.empty((len(vectors), dense.p))
    store.multiply(vectors, products)
    assert products == pytest.approx(vectors @ stored.T, abs=1e-9)

    chosen = rng.integers(dense.p, size=len(vectors))
    for by_carriers in (False, True):
        with mock.patch.object(carriers, "is_faster", return_value=by_carriers):
            for out in [products, *[np.empty(products.shape, np.uint16)] * (store.largest_product < 2**16)]:
                out[:] = 0
                store.cross(stored[chosen], out, np.arange(len(chosen))[::-1])
                assert out[::-1] == pytest.approx(stored[chosen] @ stored.T, abs=1e-9)
    assert products.max() <= store.largest_product

    weights, centred = rng.random(len(rows)), stored - stats.centre[:, None]
    assert store.squares(weights, False) == pytest.approx(centred**2 @ weights, abs=1e-9)
    rounding = (centred**2).sum(1).max() / ROUGH_STEPS
    assert store.squares(weights, True) == pytest.approx(centred**2 @ weights, abs=rounding)
    rough, crossed = store.rough_product(weights, stored[:1])
    assert rough == pytest.approx(centred @ weights, abs=np.abs(centred).sum(1).max() / ROUGH_STEPS)
    assert crossed == pytest.approx(stored @ stored[0], abs=1e-9)
    assert (store.reach() >= np.abs(x).max(axis=1) - 1e-9).all()

    keep = rng.random(dense.p) < 0.6
    assert np.array_equal(store.subset(np.flatnonzero(keep)).columns(np.arange(keep.sum())), stored[keep])
    store.retain(keep)
    assert np.array_equal(store.columns(np.arange(keep.sum())), stored[keep])


@pytest.mark.parametrize("kind", STORES)
@given(seeds, sample_counts, st.sampled_from([0, 0.3]), st.booleans(), st.sampled_from([1, 0.95, 0.5]))
def test_products_equal_the_dense_ones(kind, seed, n, missing, inbred, share):
    rng = np.random.default_rng(seed)
    rows = np.sort(rng.choice(n, max(round(share * n), 2), replace=False))
    check_store(random_calls(rng, n, 25, missing, inbred, twins=True), rows, kind, 1 + seed % 2, rng)


@pytest.mark.parametrize("n", [*range(2, 70), 127, 128, 129, 255, 256, 257, 513, 1100])
def test_padding_is_never_counted(n):
    rng = np.random.default_rng(n)
    check_store(random_calls(rng, n, 12, missing=0.1), np.arange(n), "packed", 1, rng)


def test_only_the_planes_that_a_marker_needs_are_held():
    rng = np.random.default_rng(0)
    inbred, outbred = (random_calls(rng, 512, 10, inbred=flag) for flag in (True, False))
    gapped = np.vstack([np.full((1, 10), np.nan), outbred[1:]])
    sizes = [store_of(calls, np.arange(512))[0].resident_bytes for calls in (inbred, outbred, gapped)]
    assert sizes[0] == 10 * 64
    assert sizes[0] < sizes[1] <= 20 * 64
    assert sizes[2] == sizes[1] + 10 * 64


@pytest.mark.parametrize("n", [7936, 7937, 17_000])
def test_counts_do_not_overflow_their_bytes(n):
    calls = np.zeros((n, 3))
    calls[: n // 2 - 1, 0], calls[n // 2 + 1 :, 1], calls[1:, 2] = 2, 2, np.nan
    calls[1, 2] = 1
    check_store(calls, np.arange(n), "packed", 1, np.random.default_rng(0))


@pytest.mark.parametrize(("n", "p", "inbred"), [(769, 600, True), (1600, 300, False), (70_000, 9, False)])
@pytest.mark.parametrize("by_carriers", [False, True])
def test_products_add_up_across_tiles_chunks_and_sixteen_bits(n, p, inbred, by_carriers):
    rng = np.random.default_rng(n)
    calls = random_calls(rng, n, p, 0 if inbred else 0.02, inbred)
    calls[:, 0] = np.r_[0, 2, np.ones(n - 2) * (2 if inbred else 1)]
    store, _ = store_of(calls, np.arange(n), block_bytes=2**22)
    stored, products = store.columns(np.arange(p)), np.empty((9, p))
    with mock.patch.object(carriers, "is_faster", return_value=by_carriers):
        store.cross(stored[:9], products, np.arange(9))
    assert products == pytest.approx(stored[:9] @ stored.T, abs=1e-7)


@pytest.mark.parametrize(("scale", "size"), [(1, 1), (2**14, 2), (1000, 2), (255, 2)])
@given(seeds, st.sampled_from([np.float32, np.float64]))
def test_dosages_on_a_grid_take_one_or_two_bytes_and_keep_their_values(scale, size, seed, dtype):
    values = np.random.default_rng(seed).integers(0, 2 * scale + 1, (5, 80)) / scale
    values[2, 3] = np.nan
    held = compact(values.astype(dtype))
    assert held.codes.itemsize == size
    assert np.array_equal(held.values(), values, equal_nan=True)


@pytest.mark.parametrize("odd", [0.123456789, -0.5, 70_000.0, 255.0, 1e-9, 1e300])
def test_a_value_off_the_grids_is_not_rounded(odd):
    values = np.ones((2, 400))
    values[1, 399] = odd
    assert np.array_equal(compact(values).values(), values)
