import numpy as np
import pytest

from bits_cli.genotypes.sources import RealValues
from bits_cli.genotypes.store import Coding
from bits_cli.model.polygenic import components
from tests.data import related_calls
from tests.engine import STORES, store_of


@pytest.mark.parametrize("kind", STORES)
@pytest.mark.parametrize(("is_direct", "missing"), [(True, 0), (False, 0), (False, 0.05)])
def test_components_are_the_singular_vectors(monkeypatch, kind, is_direct, missing):
    monkeypatch.setattr(components, "_DIRECT_SAMPLES", 1000 * is_direct)
    calls, rows = related_calls(np.random.default_rng(1), 200, 300, missing), np.arange(200)
    store, _ = store_of(calls, rows, kind)
    source, index = RealValues(calls.T, Coding()), store.stats.index
    found = components.principal_components(source, rows, store, index >= 0, 10, lambda _: None)
    centred, frequency = np.nan_to_num(calls[:, index] - store.stats.mean), store.stats.mean / 2
    expected = np.linalg.svd(centred / np.sqrt(frequency * (1 - frequency)))[0][:, :10]
    assert np.abs(np.diag(found.scores @ expected)) == pytest.approx(1, abs=1e-8)
    assert found.loadings @ centred.T == pytest.approx(found.scores, abs=1e-5)
