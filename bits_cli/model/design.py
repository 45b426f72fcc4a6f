"""The standardised markers X, with the covariates projected out. X itself is never formed."""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from bits_cli.arrays import Array, Floats, Indices, Mask, locate, row_blocks, slices
from bits_cli.genotypes.combining import GROUP, Summands, combine_rows, share_tiles, summands
from bits_cli.genotypes.products import LANES
from bits_cli.genotypes.store import Store
from bits_cli.runtime.threads import map_threads

# A marker with less than this share of its variance left is a combination of what was projected out.
COLLINEAR = 1e-8
_KEPT_GUESSES = 16  # A wrong guess is often right a little later, but most never are.
WIDEST_PASS = 48  # Markers whose products with all others are found together.


@dataclass(frozen=True)
class Column:
    """One marker z as stored, (n,), of which x = S(z · scale) is the standardised form."""

    index: int  # Position in the input.
    stored: Floats
    scale: float

    def standardised(self, basis: Floats) -> Floats:
        return project_out(basis, self.stored * self.scale)

    def is_outside(self, basis: Floats) -> bool:
        """Of the span of the covariates."""
        return bool(np.square(self.standardised(basis)).sum() > COLLINEAR * (len(self.stored) - 1))


def project_out(basis: Floats, vectors: Floats) -> Floats:
    return vectors - (vectors @ basis.T) @ basis


def project_both_sides(basis: Floats, matrix: Floats) -> None:
    """In place, for a symmetric matrix."""
    overlap = matrix @ basis.T
    overlap -= basis.T @ (basis @ overlap) / 2
    for rows in row_blocks(*matrix.shape):
        matrix[rows] -= overlap[rows] @ basis + basis.T[rows] @ overlap.T


def intercept_basis(n: int) -> Floats:
    return np.full((1, n), n**-0.5)


class Products(Protocol):
    """What a covariance needs of the markers, to find their xᵀPx. `Design` says what each is."""

    store: Store
    norms: Floats

    def multiply(self, vectors: Floats, out: Floats) -> None: ...
    def dense(self, positions: Indices) -> Floats: ...


class Design:
    """Products with X = SZ diag(scale), (n, p), where S = I − basisᵀ basis.

    `basis` is (c, n), with orthonormal rows that span the intercept (first) and the covariates.
    """

    def __init__(self, store: Store, basis: Floats, spare_bytes: int, largest_product: float) -> None:
        self.store = store
        self.basis = basis
        p, n = len(store.stats.index), store.sample_count
        dtype = np.dtype(np.uint16 if largest_product < 2**16 else np.float64)
        self.break_even = store.cache_break_even
        affordable = (spare_bytes // max(p, 1) - 8 * len(basis)) // dtype.itemsize
        self.cache = _Cache(affordable if affordable >= LANES else 0, p, dtype, len(basis))
        self.cache.grow(2 * self.break_even)  # One path, and as much again for the next ones to share.
        self._with_basis = np.empty((len(basis) if self.cache.affordable else 0, p))  # basis · Z
        self._with_basis[:1] = store.stats.centre * np.sqrt(n)
        self.norms = np.full(p, n - 1.0)
        for rows in slices(len(basis) - 1, LANES):
            vectors = basis[1:][rows]
            products = self._with_basis[1:][rows] if self.cache.affordable else np.empty((len(vectors), p))
            store.multiply(vectors, products)
            for product in products:
                self.norms -= np.square(product * store.stats.scale)

    @property
    def collinear_norm(self) -> float:
        return COLLINEAR * (self.store.sample_count - 1)

    def usable(self) -> Mask:
        """Which markers lie outside the span of the covariates."""
        return self.norms > self.collinear_norm

    def subset(self, positions: Indices, members: list[int] | None = None) -> "Design":
        """A few of the markers. If the members' products are cached, so are theirs, with room for a pass more.

        So are the products of any among them that another path, or a wrong guess, has left in the cache.
        """
        small, cache = copy(self), self.cache
        small.store = self.store.subset(positions)
        small.norms = self.norms[positions]
        rows, copied = 0, []
        if members is not None and cache.affordable and len(members) < self.break_even:
            others = np.array([*cache.slot_of.keys() - set(members)], dtype=np.int64)
            if cache.slot_of.keys() >= set(members):
                copied = members + others[locate(others, small.store.stats.index)[0]].tolist()
                rows = len(copied) + WIDEST_PASS
        small.cache = _Cache(rows, len(positions), cache.table.dtype, len(self.basis))
        small.cache.grow(rows)
        small._with_basis = self._with_basis[: len(self.basis) * bool(rows)].take(positions, axis=1)
        sources = np.array([cache.slot_of[index] for index in copied], dtype=np.int64)
        small.cache.slot_of = {index: slot for slot, index in enumerate(copied)}
        small.cache.scales[: len(copied)] = cache.scales[sources]
        small.cache.in_basis[: len(copied)] = cache.in_basis[sources]

        def copy_rows(span: slice) -> None:
            cells = sources[span, None] * cache.table.shape[1] + positions
            cache.table.take(cells, out=small.cache.table[span], mode="clip")

        map_threads(self.store.threads, copy_rows, row_blocks(len(copied), len(positions), 2**15))
        return small

    def multiply(self, vectors: Floats, out: Floats) -> None:
        """out[v] = Xᵀ vectors[v]."""
        self.store.multiply(project_out(self.basis, vectors), out)
        out *= self.store.stats.scale

    def dense(self, positions: Indices) -> Floats:
        """A few rows of Xᵀ."""
        return project_out(self.basis, self.store.columns(positions) * self.store.stats.scale[positions, None])

    def columns(self, positions: Indices) -> list[Column]:
        stats = self.store.stats
        return [
            Column(int(stats.index[position]), stored, float(stats.scale[position]))
            for position, stored in zip(positions, self.store.columns(positions), strict=True)
        ]

    def fetch(self, needed: list[int], columns: list[Column]) -> bool:
        """Have Zᵀz cached for every `needed` marker, if `columns` and the size of the cache allow it."""
        cache = self.cache
        if not cache.affordable:
            return False
        absent = [column for column in columns if column.index not in cache.slot_of]
        obtainable = cache.slot_of.keys() | {column.index for column in absent}
        if len(needed) > len(cache.table) or not obtainable.issuperset(needed):
            return False
        cache.mark_used(needed, {column.index for column in columns})
        for part in slices(len(absent), WIDEST_PASS):
            stored = np.array([column.stored for column in absent[part]])
            self.store.cross(stored, cache.table, self._claim(absent[part], stored))
        return True

    def keep(self, column: Column, products: Floats) -> None:
        """Cache a Zᵀz that came with another pass."""
        if self.cache.table.size and column.index not in self.cache.slot_of:
            self.cache.table[self._claim([column], column.stored[None])] = products

    def _claim(self, columns: list[Column], stored: Floats) -> Indices:
        slots = np.array([self.cache.claim(column.index) for column in columns])
        self.cache.scales[slots] = [column.scale for column in columns]
        self.cache.in_basis[slots] = stored @ self.basis.T
        return slots

    def gram(self, members: list[int], positions: Indices) -> Floats:
        """The members' products with the markers at these positions, from what `fetch` cached."""
        cache = self.cache
        slots = np.array([cache.slot_of[index] for index in members], dtype=np.int64)
        stored = cache.table[slots[:, None], positions] - cache.in_basis[slots] @ self._with_basis[:, positions]
        return stored * cache.scales[slots, None] * self.store.stats.scale[positions]

    def summands(self, members: list[int], groups: list[Floats]) -> tuple[Summands, Summands]:
        """For Xᵀ (Σᵢ weights[v, i] · x of members[i]) over the scale, from the products that `fetch` cached.

        Each group of weights is for as many of the first members as it has columns.
        """
        cache = self.cache
        slots = np.array([cache.slot_of[index] for index in members], dtype=np.int64)
        scales, in_basis = cache.scales[slots], cache.in_basis[slots]
        stored = [weights * scales[: weights.shape[1]] for weights in groups]
        corrections = [-weights @ in_basis[: weights.shape[1]] for weights in stored]
        return summands(cache.table, slots, stored), summands(self._with_basis, np.arange(len(self.basis)), corrections)

    def combine(self, members: list[int], weights: Floats, out: Floats) -> None:
        own = self.summands(members, [weights[span] for span in slices(len(weights), GROUP)])
        combine = partial(combine_rows, *own, self.store.stats.scale, out)
        share_tiles(self.store.threads, len(self.norms), lambda _, first, last: combine(first, last))


class _Cache:
    """Rows of Zᵀz; a wrong guess, or else the one unused for longest, makes room.

    A row takes memory only once it is written.
    """

    def __init__(self, affordable: int, markers: int, dtype: np.dtype, basis_size: int) -> None:
        self.affordable = affordable
        self.slot_of: dict[int, int] = {}
        self._guesses: dict[int, bool] = {}  # Markers that no model has had yet, and whether each is needed now.
        self.table: Array = np.empty((0, markers), dtype)
        self.scales = np.empty(0)
        self.in_basis = np.empty((0, basis_size))

    def grow(self, rows: int) -> None:
        """Start afresh, if more rows are wanted and can be afforded."""
        rows = min(rows, self.affordable)
        if rows > len(self.table):
            self.slot_of, self._guesses = {}, {}
            self.table = np.empty((rows, self.table.shape[1]), self.table.dtype)
            self.scales = np.empty(rows)
            self.in_basis = np.empty((rows, self.in_basis.shape[1]))

    def shrink(self, bytes_per_marker: int) -> None:
        rows = min(bytes_per_marker // self.table.itemsize, self.affordable)
        self.affordable = rows if rows >= LANES else 0
        if len(self.table) > self.affordable:
            self.table = self.table[:0].copy()
            self.grow(self.affordable)

    def mark_used(self, indices: list[int], tried: set[int]) -> None:
        """`tried` are those of them that may never join the model."""
        for index in indices:
            if index in self.slot_of:
                self.slot_of[index] = self.slot_of.pop(index)
        members = set(indices) - tried
        self._guesses = {index: index in tried for index in self._guesses if index not in members}

    def claim(self, index: int) -> int:
        spent = [guess for guess, is_needed in self._guesses.items() if not is_needed]
        if len(spent) > _KEPT_GUESSES or len(self.slot_of) == len(self.table):
            evicted = spent[0] if spent else next(iter(self.slot_of))
            self._guesses.pop(evicted, None)
            slot = self.slot_of.pop(evicted)
        else:
            slot = len(self.slot_of)
        self.slot_of[index], self._guesses[index] = slot, True
        return slot
