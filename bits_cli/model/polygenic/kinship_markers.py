"""Zc: the centred values of the markers that K is made from, wherever they are held."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import numpy as np

from bits_cli.arrays import Floats, Indices, locate, slices
from bits_cli.genotypes.store import MarkerStats, Store
from bits_cli.model.design import intercept_basis, project_out
from bits_cli.model.markers import MarkerBlock, Markers

MOST_MARKERS = 50_000  # About a standard array, which is what genomic prediction is usually done with.
PART_BYTES = 2**27  # If they are only some of a store's markers, so many are copied together. A larger part is faster.


def evenly_spaced(indices: Indices) -> Indices:
    return indices[np.linspace(0, len(indices) - 1, min(len(indices), MOST_MARKERS)).round().astype(np.int64)]


class KinshipMarkers(ABC):
    """Products with Zc, (n, m). Rows in single precision are multiplied in it, which is twice as fast."""

    stats: MarkerStats

    @abstractmethod
    def multiply(self, vectors: Floats) -> Floats:
        """Zcᵀ times each."""

    @abstractmethod
    def add_up(self, weights: Floats) -> Floats:
        """Zc times each."""

    @abstractmethod
    def times_gram(self, vectors: Floats) -> Floats:
        """ZcZcᵀ times each."""

    @abstractmethod
    def weighted_trace(self, weights: Floats) -> float:
        """Of ZcZcᵀ, with a weight for each sample."""

    @abstractmethod
    def without(self, indices: Indices) -> Self: ...


class LocalMarkers(KinshipMarkers):
    """Those of one store in this process."""

    def __init__(self, store: Store, indices: Indices) -> None:
        self.store, self.positions = store, locate(indices, store.stats.index)[1]
        self.stats = store.stats.take(self.positions)
        self._unit = self.stats.scale / self.stats.slope
        self._whole = store if len(self.positions) == len(store.stats.index) else None

    def without(self, indices: Indices) -> Self:
        return type(self)(self.store, np.setdiff1d(self.stats.index, indices))

    def _parts(self) -> Iterator[tuple[slice, Store]]:
        if self._whole is None and len(self.positions):
            some = self.positions[:: len(self.positions) // 64 + 1]
            size = PART_BYTES * len(some) // max(self.store.subset(some).resident_bytes, 1)
            if size < len(self.positions):
                yield from (
                    (span, self.store.subset(self.positions[span])) for span in slices(len(self.positions), size)
                )
                return
            self._whole = self.store.subset(self.positions)
        yield from [(slice(None), self._whole)] if self._whole else []

    def _centred(self, rows: Floats) -> Floats:
        return project_out(intercept_basis(self.store.sample_count), rows).astype(rows.dtype, copy=False)

    def _multiply(self, centred: Floats, span: slice, part: Store) -> Floats:
        products = np.empty((len(centred), len(part.stats.index)), centred.dtype)
        part.multiply(centred, products)
        return products * self._unit[span].astype(centred.dtype)

    def _add_up(self, weights: Floats, span: slice, part: Store) -> Floats:
        return part.add_up(weights * self._unit[span].astype(weights.dtype))

    def multiply(self, vectors: Floats) -> Floats:
        centred = self._centred(vectors)
        return np.hstack([centred[:, :0], *(self._multiply(centred, *part) for part in self._parts())])

    def add_up(self, weights: Floats) -> Floats:
        nothing = np.zeros((len(weights), self.store.sample_count))
        return self._centred(sum((self._add_up(weights[:, span], span, part) for span, part in self._parts()), nothing))

    def times_gram(self, vectors: Floats) -> Floats:
        centred = self._centred(vectors)
        sums = (self._add_up(self._multiply(centred, *part), *part) for part in self._parts())
        return self._centred(sum(sums, np.zeros(vectors.shape)))

    def weighted_trace(self, weights: Floats) -> float:
        return sum(float(part.squares(weights, False) @ np.square(self._unit[span])) for span, part in self._parts())


class SpreadMarkers(KinshipMarkers):
    """Those of several blocks, each of which takes its own share of a product."""

    def __init__(self, markers: Markers, indices: Indices) -> None:
        self._markers, self.stats = markers, markers.stats(indices)

    def without(self, indices: Indices) -> Self:
        return type(self)(self._markers, np.setdiff1d(self.stats.index, indices))

    def _ask(self, name: str, rows: Floats) -> list[Any]:
        return self._markers.visit(partial(_answer, self.stats.index, name, rows))

    def multiply(self, vectors: Floats) -> Floats:
        return np.hstack(self._ask("multiply", vectors))

    def add_up(self, weights: Floats) -> Floats:
        return np.sum(self._ask("add_up", weights), axis=0)

    def times_gram(self, vectors: Floats) -> Floats:
        return np.sum(self._ask("times_gram", vectors), axis=0)

    def weighted_trace(self, weights: Floats) -> float:
        return float(sum(self._ask("weighted_trace", weights)))


def _answer(indices: Indices, name: str, rows: Floats, block: MarkerBlock) -> Floats:
    is_here = locate(indices, block.store.stats.index)[0]
    if not (isinstance(block.kept, LocalMarkers) and np.array_equal(block.kept.stats.index, indices[is_here])):
        block.kept = LocalMarkers(block.store, indices)
    return getattr(block.kept, name)(rows[:, is_here] if name == "add_up" else rows)
