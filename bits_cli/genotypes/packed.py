"""Hard calls as bit planes, in blocks that stay in memory or are read again for each product.

A marker counts its minor allele, as a weighted sum of one to three planes: carriers, homozygotes and
missing calls. It has only those that it needs, so a marker of inbred lines without gaps has one.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from threading import Lock
from typing import Any

import numpy as np

from bits_cli.arrays import Array, Floats, Indices, Mask, aligned_empty, joined, slices
from bits_cli.genotypes import carriers, counting, packing, products
from bits_cli.genotypes.layout import SampleLayout, as_words, lookup_tables
from bits_cli.genotypes.sources import Calls, bytes_per_marker
from bits_cli.genotypes.store import ROUGH_STEPS, Allowance, Coding, MarkerStats, QualityFilter
from bits_cli.runtime.threads import map_threads

_MOST_MARKERS_PER_BLOCK = 8192  # Bounds a thread's scratch arrays when samples are few.

_SUMMED_TOGETHER = 1024  # Markers whose sum single precision can hold.
_SUBSET_BLOCK = 2048  # Markers: few enough to keep many threads busy.
_LEAST_SHARED = 1024  # Fewer markers are not worth a second thread, ...
_LEAST_SHARED_WORDS = 2**20  # ... nor are fewer popcounts.
_MOST_TAKEN_SINGLY = 2  # More vectors than this are multiplied faster together.

# What a word costs more by lookups than by adding carriers, as a multiple of combining one cached product.
_LOOKUP_COST = 9


@dataclass(frozen=True)
class _Block:
    kinds: Array
    first_row: Indices
    weights: Floats
    planes: Array | None = None

    @staticmethod
    def describe(kinds: Array, centre: Floats) -> "_Block":
        has_missing = kinds & packing.HAS_MISSING > 0
        first_row = np.zeros(len(kinds) + 1, dtype=np.int32)
        np.cumsum(1 + (kinds & packing.TWO_PLANES > 0) + has_missing, out=first_row[1:])
        weights = np.ones(first_row[-1])
        weights[first_row[1:][has_missing] - 1] = centre[has_missing]
        return _Block(kinds, first_row, weights)


PlaneWeights = Callable[[_Block, int], Floats]  # From a block and the position of its first marker.


def _own_weights(block: _Block, start: int) -> Floats:
    return block.weights


Flagged = list[tuple[Mask, float]]  # A vector, as a weighted sum of sets of samples.


def _by_value(column: Floats) -> Flagged:
    ones, twos = column == 1, column == 2
    imputed = ~ones & ~twos & (column != 0)
    return [part for part in ((ones, 1), (twos, 2), (imputed, column[imputed.argmax()])) if part[0].any()]


def _rounded(vector: Floats) -> tuple[Flagged, float]:
    """A vector that is nowhere negative, as its bits; and its sum after the rounding."""
    step = vector.max() / ROUGH_STEPS or 1.0
    codes = np.minimum(vector / step + np.random.default_rng(0).random(len(vector)), ROUGH_STEPS).astype(np.uint8)
    return [(codes & 1 << bit > 0, step * 2**bit) for bit in range(ROUGH_STEPS.bit_length())], step * float(codes.sum())


class PackedStore:
    lanes = products.LANES

    def __init__(
        self, calls: Calls, layout: SampleLayout, blocks: list[_Block], stats: MarkerStats, threads: int
    ) -> None:
        self._calls = calls
        self._layout = layout
        self.sample_count = len(layout.slots)
        self.threads = threads
        self.resident_bytes = sum(block.planes.nbytes for block in blocks if block.planes is not None)
        self._hold(blocks, stats)

    def _hold(self, blocks: list[_Block], stats: MarkerStats) -> None:
        self._blocks = blocks
        self._starts = np.cumsum([0, *(len(block.kinds) for block in blocks)])
        self._kinds = np.concatenate([block.kinds for block in blocks])
        self._first_rows = np.concatenate([block.first_row[:-1] for block in blocks])
        self._plane_count = sum(len(block.weights) for block in blocks)
        self.stats = stats

    @property
    def streamed_markers(self) -> int:
        return sum(len(block.kinds) for block in self._blocks if block.planes is None)

    @property
    def largest_product(self) -> float:
        if any((block.kinds & packing.HAS_MISSING).any() for block in self._blocks):
            return np.inf
        n = self.sample_count
        return float(np.max((n - 1) / self.stats.scale**2 + n * self.stats.centre**2, initial=0)) + 1

    @property
    def cache_break_even(self) -> int:
        planes = self._plane_count / max(len(self.stats.index), 1)
        return int(self._layout.words * planes * _LOOKUP_COST)

    def multiply(self, vectors: Floats, out: Floats) -> None:
        is_few = len(vectors) <= _MOST_TAKEN_SINGLY and out.dtype == np.float64
        for part in slices(len(vectors), 1 if is_few else products.lanes_of(out)):
            self._multiply_lanes(vectors[part], out[part])

    def rough_product(self, vector: Floats, columns: Floats) -> Floats:
        rounded, total = _rounded(vector - vector.min())
        out = np.empty((1 + len(columns), len(self.stats.index)))
        self._cross([rounded, *map(_by_value, columns)], out, np.arange(len(out)))
        out[0] -= self.stats.centre * total
        return out

    def squares(self, weights: Floats, roughly: bool) -> Floats:
        def of_planes(block: _Block, start: int) -> Floats:
            # A value rises from 0 to 1 with the first plane, from 1 to 2 with the second, and to the mean if missing.
            centre = np.repeat(self.stats.centre[start : start + len(block.kinds)], np.diff(block.first_row))
            own = block.weights * (block.weights - 2 * centre)
            own[block.first_row[:-1][block.kinds & packing.TWO_PLANES > 0] + 1] += 2
            return own

        out = np.empty((1, len(self.stats.index)))
        if roughly:
            rounded, total = _rounded(weights)
            self._cross([rounded], out, np.arange(1), of_planes)
        else:
            total = weights.sum()
            self._multiply_lanes(weights[None], out, of_planes)
        return out[0] + np.square(self.stats.centre) * total

    def reach(self) -> Floats:
        highest = 1 + (self._kinds & packing.TWO_PLANES > 0)
        return np.maximum(self.stats.centre, highest - self.stats.centre) * self.stats.scale

    def _multiply_lanes(self, vectors: Floats, out: Floats, of_planes: PlaneWeights = _own_weights) -> None:
        lanes = 1 if len(vectors) == 1 and out.dtype == np.float64 else products.lanes_of(out)
        tables = self._layout.tables(vectors.astype(out.dtype, copy=False), lanes)

        def multiply_block(block: _Block, planes: Array, start: int) -> None:
            sums = aligned_empty((len(planes), lanes), out.dtype.type)
            sums.fill(0)
            products.multiply_planes(planes, of_planes(block, start), block.first_row, tables, sums, out, start)

        self._for_each_block(multiply_block, self.threads)

    def add_up(self, weights: Floats) -> Floats:
        parts = slices(len(weights), products.lanes_of(weights))
        return np.vstack([self._add_up_lanes(weights[part]) for part in parts])

    def _add_up_lanes(self, weights: Floats) -> Floats:
        lanes, dtype = products.lanes_of(weights), weights.dtype.type

        def add_blocks(groups: Indices) -> Floats:
            sums = aligned_empty((64 * self._layout.used_words, lanes), dtype)
            total = np.zeros(sums.shape)
            for group in groups:
                sums.fill(0)
                for block, planes, start in map(self._open_block, np.flatnonzero(group_of == group).tolist()):
                    own = np.repeat(weights[:, start : start + len(block.kinds)].T, np.diff(block.first_row), axis=0)
                    by_plane = np.zeros((-(-len(planes) // 64) * 64, lanes), dtype)
                    by_plane[: len(planes), : len(weights)] = own * block.weights[:, None]
                    products.add_planes(planes, lookup_tables(by_plane), sums)
                total += sums
            return total

        # Groups do not depend on the threads, and so neither does the rounding in single precision.
        group_of = self._starts[:-1] // _SUMMED_TOGETHER
        shares = np.array_split(np.unique(group_of), self.threads)
        return np.sum(map_threads(self.threads, add_blocks, shares), axis=0)[self._layout.slots, : len(weights)].T

    def cross(self, columns: Floats, out: Array, rows: Indices) -> None:
        self._cross(list(map(_by_value, columns)), out, rows)

    def _cross(self, vectors: list[Flagged], out: Array, rows: Indices, of_planes: PlaneWeights = _own_weights) -> None:
        flags = np.array([own for vector in vectors for own, _ in vector])
        weights = np.array([weight for vector in vectors for _, weight in vector], dtype=np.float64)
        first_row = np.cumsum([0, *map(len, vectors)])
        by_slot, rows = self._layout.spread(flags), np.ascontiguousarray(rows)
        cross: Any
        others: tuple[Array, ...]
        if carriers.is_faster(flags):
            cross, others = carriers.cross_carriers, carriers.carrier_lists(by_slot)
        else:
            cross, others = counting.cross_planes, (counting.with_high_nibbles(as_words(by_slot)),)

        def cross_block(block: _Block, planes: Array, start: int) -> None:
            cross(planes, of_planes(block, start), block.first_row, *others, weights, first_row, out, rows, start)

        words = len(flags) * self._layout.words * self._plane_count
        self._for_each_block(cross_block, self.threads if words > _LEAST_SHARED_WORDS else 1)

    def _for_each_block(self, action: Callable[[_Block, Array, int], None], threads: int) -> None:
        map_threads(threads, lambda number: action(*self._open_block(number)), range(len(self._blocks)))

    def _open_block(self, number: int) -> tuple[_Block, Array, int]:
        block, start = self._blocks[number], int(self._starts[number])
        if block.planes is not None:
            return block, block.planes, start
        return block, self._read_planes(block, self.stats.index[start : start + len(block.kinds)]), start

    def _read_planes(self, block: _Block, indices: Indices) -> Array:
        planes = aligned_empty((len(block.weights), self._layout.words), np.uint64)
        return _write_planes(self._layout, block, *self._calls.read(indices), planes)

    def columns(self, positions: Indices) -> Floats:
        number = int(self._starts.searchsorted(positions[0], side="right")) - 1 if len(positions) == 1 else None
        if number is not None and self._blocks[number].planes is not None:  # As for every guess, so it must be quick.
            block, order = self._blocks[number], positions - self._starts[number]
        else:
            unique, order = np.unique(positions, return_inverse=True)
            block = self._gather(unique)
        assert block.planes is not None
        values = np.zeros((len(positions), self.sample_count))
        starts, stops = block.first_row[order], block.first_row[order + 1]
        products.expand_planes(block.planes, block.weights, starts, stops, self._layout.slots, values)
        return values

    def subset(self, positions: Indices) -> "PackedStore":
        count = 2 * (len(positions) // (2 * _SUBSET_BLOCK) + 1) if len(positions) >= _LEAST_SHARED else 1
        blocks = map_threads(self.threads, self._gather, np.array_split(positions, count))
        return PackedStore(self._calls, self._layout, blocks, self.stats.take(positions), self.threads)

    def _gather(self, positions: Indices) -> _Block:
        gathered = _Block.describe(self._kinds[positions], self.stats.centre[positions])
        planes = aligned_empty((len(gathered.weights), self._layout.words), np.uint64)
        first_row = gathered.first_row
        rows = np.repeat(self._first_rows[positions] - first_row[:-1], np.diff(first_row)) + np.arange(len(planes))
        edges = np.searchsorted(positions, self._starts)
        for number in np.flatnonzero(np.diff(edges)).tolist():
            span = slice(edges[number], edges[number + 1])
            own, held = slice(first_row[span.start], first_row[span.stop]), self._blocks[number].planes
            if held is None:
                part = _Block.describe(gathered.kinds[span], self.stats.centre[positions[span]])
                planes[own] = self._read_planes(part, self.stats.index[positions[span]])
            else:
                held.take(rows[own], axis=0, out=planes[own], mode="clip")
        return replace(gathered, planes=planes)

    def retain(self, keep: Mask) -> None:
        for number, block in enumerate(self._blocks):
            span = slice(self._starts[number], self._starts[number + 1])
            kept = _Block.describe(block.kinds[keep[span]], self.stats.centre[span][keep[span]])
            if block.planes is not None:
                planes = block.planes[: len(kept.weights)]
                planes[:] = block.planes[np.repeat(keep[span], np.diff(block.first_row))]
                kept = replace(kept, planes=planes)
            self._blocks[number] = kept
        self._hold(self._blocks, self.stats.take(keep))


def build_packed_store(
    calls: Calls, rows: Indices, selection: Indices, quality: QualityFilter, allowance: Allowance
) -> tuple[PackedStore, Counter[str]]:
    """Read the selected markers once, and keep as many blocks in memory as the allowance has room for."""
    layout = SampleLayout(rows, calls.sample_count)
    # One array gets large memory pages, which many small ones would not. What is never written costs nothing.
    rows_held = min(3 * len(selection), allowance.spare_bytes // (8 * layout.words))
    room, room_lock = aligned_empty((rows_held, layout.words), np.uint64), Lock()

    def pack_block(span: slice) -> tuple[_Block, MarkerStats, Counter[str]]:
        nonlocal room
        buffer, offsets = calls.read(selection[span])
        counts = np.empty((4, len(offsets)), dtype=np.int64)
        packing.count_calls(buffer, offsets, layout.wanted, counts)
        keep, dropped = _filter(counts, len(rows), quality)
        kinds, stats = _summarise(counts[:, keep], len(rows), selection[span][keep], calls.coding or Coding())
        block = _Block.describe(kinds, stats.centre)
        with room_lock:
            planes, room = room[: len(block.weights)], room[len(block.weights) :]
        if len(planes) == len(block.weights):
            block = replace(block, planes=_write_planes(layout, block, buffer, offsets[keep], planes))
        return block, stats, dropped

    size = min(allowance.block_bytes // bytes_per_marker(calls.sample_count), _MOST_MARKERS_PER_BLOCK)
    parts = map_threads(allowance.threads, pack_block, list(slices(len(selection), size)) or [slice(0)])
    stats = joined([part[1] for part in parts])
    store = PackedStore(calls, layout, [part[0] for part in parts], stats, allowance.threads)
    return store, sum((part[2] for part in parts), Counter())


def _write_planes(layout: SampleLayout, block: _Block, buffer: Array, offsets: Indices, planes: Array) -> Array:
    packing.write_planes(
        buffer, offsets, block.kinds, layout.wanted, layout.moves, layout.starts, planes, np.empty_like(layout.wanted)
    )
    return planes


def _filter(counts: Indices, n: int, quality: QualityFilter) -> tuple[Mask, Counter[str]]:
    heterozygous, a2, missing, _ = counts
    called = n - missing
    varies = np.maximum(np.maximum(heterozygous, a2), called - heterozygous - a2) < called
    return quality.passes(missing, n, varies, (heterozygous + 2 * a2) / np.maximum(2 * called, 1), None)


def _summarise(counts: Indices, n: int, index: Indices, coding: Coding) -> tuple[Array, MarkerStats]:
    heterozygous, a2, missing, starts_with_a1 = counts
    called = n - missing
    a1 = called - heterozygous - a2
    # Mirrored markers get the same planes even at frequency one half, so they tie to the last bit.
    counts_a2 = (a2 < a1) | ((a2 == a1) & (starts_with_a1 > 0))
    homozygous = np.minimum(a1, a2)
    two_planes = (heterozygous > 0) & (homozygous > 0)
    total = heterozygous + homozygous * (1 + two_planes)
    squares = heterozygous + homozygous * (1 + 3 * two_planes)
    scale = np.sqrt((n - 1) * called / (called * squares - total * total))
    stored_per_copy = np.where(heterozygous > 0, 1.0, 0.5) * np.where(counts_a2, -1, 1)
    mean = coding.offset + coding.step * (heterozygous + 2 * a1) / called
    kinds = packing.COUNTS_A2 * counts_a2 + packing.TWO_PLANES * two_planes + packing.HAS_MISSING * (missing > 0)
    stats = MarkerStats(index, total / called, scale, mean, scale * stored_per_copy / coding.step)
    return kinds.astype(np.uint8), stats
