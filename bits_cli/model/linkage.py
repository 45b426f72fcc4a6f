"""Linkage disequilibrium, which takes no account of covariates or kinship."""

from collections.abc import Iterator, Sequence

import numpy as np

from bits_cli.arrays import Floats, Indices, slices
from bits_cli.genotypes.products import LANES
from bits_cli.genotypes.store import Store
from bits_cli.model.design import Column

ROUNDING = 1e-9  # Of an r².


def linked(store: Store, columns: Sequence[Column], min_r2: float) -> Iterator[tuple[Indices, Floats]]:
    """For each column, the positions of the markers in LD with it, and their r²."""
    products = np.empty((min(LANES, len(columns)), len(store.stats.index)))
    for span in slices(len(columns), LANES):
        batch = columns[span]
        store.cross(np.array([column.stored for column in batch]), products, np.arange(len(batch)))
        for column, product in zip(batch, products, strict=False):
            product -= column.stored.sum() * store.stats.centre
            product *= store.stats.scale
            r2 = np.square(product * (column.scale / (store.sample_count - 1)))
            positions = np.flatnonzero(r2 >= min_r2 - ROUNDING)
            yield positions, np.minimum(r2[positions], 1)
