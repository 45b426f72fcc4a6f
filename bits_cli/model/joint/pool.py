"""The same markers in traits that have different samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from bits_cli.arrays import Floats, Indices, locate
from bits_cli.model.design import Column
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.loci.pool import Pool
from bits_cli.model.markers import MarkerBlock, Markers, analysed_indices
from bits_cli.runtime.threads import map_threads

Result = TypeVar("Result")

_SIDE_BY_SIDE_UP_TO = 10_000  # Samples. With more, one trait's products keep the threads busy by themselves.


@dataclass(frozen=True)
class Share:
    """One trait's part of a pool."""

    pool: Pool
    places: Indices  # Of its markers in the whole pool.
    slopes: Floats  # The pool's standardised marker is this multiple of the trait's; 0 if the trait cannot test it.

    @staticmethod
    def of(own: MarkerBlock, whole: MarkerBlock) -> "Share":
        places = np.searchsorted(whole.store.stats.index, own.store.stats.index)
        slopes = whole.store.stats.slope[places] / own.store.stats.slope
        return Share(Pool(own, None, None), places, slopes * own.design.usable())

    def find(self, places: Indices) -> tuple[Indices, Indices]:
        """Which of these places the trait has, by their numbers; and its own places for them."""
        is_here, own = locate(places, self.places)
        return np.flatnonzero(is_here), own


class JointPool(Pool):
    """The markers over all samples, which give the LD, with each trait's own `Share` of them."""

    def __init__(self, block: MarkerBlock, shares: dict[int, Share], log_weights: dict[int, float] | None) -> None:
        super().__init__(block, None, log_weights)
        self.shares, is_tested = shares, np.zeros(len(self.index), dtype=bool)
        for share in shares.values():
            is_tested[share.places[share.slopes != 0]] = True
        self.log_weights[~is_tested] = -np.inf


class Panel:
    """The markers over the samples of any trait, and each trait's own. A trait lacks those that do not vary in it."""

    def __init__(self, markers: Markers, traits: Sequence[Likelihood], samples: Sequence[Indices], n: int) -> None:
        """`samples` are each trait's places among all `n`."""
        self.markers, self.index, self.samples, self.n = markers, analysed_indices(markers), samples, n
        self._own = [trait.markers for trait in traits]
        self._bases = [trait.basis for trait in traits]
        self._indices = {own: analysed_indices(own) for own in dict.fromkeys(self._own)}
        self._columns: dict[tuple[Markers, int], Column | None] = {}
        self.is_observed = np.zeros((len(traits), n), np.float32)
        for row, own in zip(self.is_observed, samples, strict=True):
            row[own] = 1

    def each(self, function: Callable[[int], Result], is_light: bool = False) -> list[Result]:
        """For every trait's number. Those that share their markers also share caches, and so a thread.

        Light work gets no threads, which would only wait for the GIL.
        """
        threads = self.markers.store.threads if isinstance(self.markers, MarkerBlock) and not is_light else 1
        groups = [[trait for trait, own in enumerate(self._own) if own is markers] for markers in self._indices]
        threads = threads if self.n <= _SIDE_BY_SIDE_UP_TO and len(groups) >= threads else 1
        parts = map_threads(threads, lambda group: {trait: function(trait) for trait in group}, groups)
        found = {trait: result for part in parts for trait, result in part.items()}
        return [found[trait] for trait in range(len(self._own))]

    def pool(self, indices: Indices | None, log_weights: dict[int, float] | None) -> JointPool:
        blocks: dict[Markers, MarkerBlock] = {self.markers: self.markers.subset(indices)}
        for markers, own in self._indices.items():
            chosen = None if indices is None else np.intersect1d(indices, own)
            if markers not in blocks and (chosen is None or len(chosen)):
                blocks[markers] = markers.subset(chosen)
        whole = blocks[self.markers]
        shares = {trait: Share.of(blocks[own], whole) for trait, own in enumerate(self._own) if own in blocks}
        return JointPool(whole, shares, log_weights)

    def columns(self, trait: int, members: Sequence[Column]) -> dict[int, Column]:
        """By their numbers, those of the members that the trait can test."""
        markers = self._own[trait]
        if absent := [member.index for member in members if (markers, member.index) not in self._columns]:
            self._columns |= {(markers, index): None for index in absent}
            for column in markers.columns(np.intersect1d(absent, self._indices[markers])):
                if column.is_outside(self._bases[trait]):
                    self._columns[markers, column.index] = column
        found = (self._columns[markers, member.index] for member in members)
        return {number: column for number, column in enumerate(found) if column}

    def forget_all_but(self, members: Sequence[Column]) -> None:
        kept = {member.index for member in members}
        self._columns = {key: column for key, column in self._columns.items() if key[1] in kept}

    def padded(self, rows: Sequence[Floats]) -> Floats:
        """A row for each trait, over all samples, with 0 where the trait has none."""
        padded = np.zeros(self.is_observed.shape)
        for row, own, values in zip(padded, self.samples, rows, strict=True):
            row[own] = values
        return padded
