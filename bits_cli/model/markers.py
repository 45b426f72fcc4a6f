"""Everything that the methods ask of the markers, and its answer for one block of them.

Markers are named by their position in the input. Every answer can be merged across blocks, which is
all that a cluster does.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter
from typing import Protocol, TypeVar

import numpy as np

from bits_cli.arrays import Floats, Indices, locate, row_blocks
from bits_cli.genotypes.sample_products import scaled_products
from bits_cli.genotypes.store import Allowance, MarkerStats, Store
from bits_cli.model.covariance.interface import Covariance, Identity
from bits_cli.model.covariance.norms import Norms
from bits_cli.model.design import Column, Design, intercept_basis, project_out
from bits_cli.model.linkage import linked
from bits_cli.model.path.candidates import Candidates, Move, Offer, log_weights_of, tracked_terms
from bits_cli.model.path.leaders import Leaders, Lookahead
from bits_cli.model.priors import Posterior

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Census:
    """How many markers are analysed, and why the others are not."""

    count: int
    dropped: Counter[str]
    streamed: int
    largest_product: float


@dataclass(frozen=True)
class Scores:
    """A number for each of some markers: `indices` is (m,), and `values` (…, m)."""

    indices: Indices
    values: Floats


@dataclass(frozen=True)
class Setting:
    """What the candidates must know of a path where it begins, or is taken up."""

    posterior: Posterior
    rss: float
    heritability: float
    candidates: Callable[..., Candidates]  # The likelihood's kind.


class Markers(Protocol):
    """X, (n, p), wherever it is held. `MarkerBlock` says what each method does."""

    def census(self) -> Census: ...
    def signatures(self) -> Scores: ...
    def discard(self, indices: Indices, reason: str) -> None: ...
    def adjust_for(self, basis: Floats, largest_product: float) -> None: ...
    def relate(self, covariance: Covariance, traits: int = 1) -> None: ...
    def stats(self, indices: Indices) -> MarkerStats: ...
    def columns(self, indices: Indices) -> list[Column]: ...
    def begin(self, setting: Setting, y: Floats) -> Offer: ...
    def advance(self, plan: list[Move]) -> tuple[int, Offer]: ...
    def leaders(self) -> Leaders: ...
    def path_state(self) -> list[Floats]: ...
    def take_up(self, setting: Setting, state: list[Floats], members: list[int]) -> Offer: ...
    def strongest(self, vector: Floats, count: int) -> Scores: ...
    def visit(self, ask: Callable[["MarkerBlock"], Answer]) -> list[Answer]: ...
    def subset(self, indices: Indices | None) -> "MarkerBlock": ...
    def sample_gram(self) -> Floats: ...
    def correlated(self, columns: list[Column], min_r2: float) -> list[Scores]: ...


class MarkerBlock:
    """Consecutive columns of X, in this process."""

    design: Design
    _covariance: Covariance = Identity()
    _norms: Callable[[float], Norms]
    _candidates: Candidates
    kept: object = None  # Whatever a visitor leaves for its next visit.

    def __init__(
        self, store: Store, dropped: Counter[str], spare_bytes: int, lookahead: Lookahead | None = None
    ) -> None:
        self.store = store
        self._dropped = dropped
        self.spare_bytes = spare_bytes
        self._lookahead = lookahead or Lookahead()
        self._last_product: tuple[Floats, Floats] | None = None

    def census(self) -> Census:
        store = self.store
        return Census(len(store.stats.index), self._dropped, store.streamed_markers, store.largest_product)

    def signatures(self) -> Scores:
        """Products with fixed random vectors: equal up to sign only for identical or mirrored markers."""
        n, stats = self.store.sample_count, self.store.stats
        probes = project_out(intercept_basis(n), np.random.default_rng(0).normal(size=(3, n))) / np.sqrt(n)
        products = np.empty((len(probes), len(stats.index)))
        self.store.multiply(probes, products)
        products *= stats.scale
        return Scores(stats.index, products)

    def discard(self, indices: Indices, reason: str) -> None:
        keep = ~np.isin(self.store.stats.index, indices)
        self._dropped = self._dropped + Counter({reason: int(np.count_nonzero(~keep))})
        self.store.retain(keep)

    def adjust_for(self, basis: Floats, largest_product: float) -> None:
        self.design = Design(self.store, basis, self.spare_bytes - self.store.resident_bytes, largest_product)
        self._last_product = None

    def relate(self, covariance: Covariance, traits: int = 1) -> None:
        """Allow a polygenic term or weights, for so many traits at once.

        Products with P cannot come from the cache, so its room goes to the norms.
        """
        room = max(self.spare_bytes - self.store.resident_bytes, 0) // 2
        self.design.cache.shrink(room // max(len(self.design.norms), 1))
        self._covariance, self._norms = covariance, lru_cache(traits)(covariance.marker_norms(self.design, room))

    def norms(self, heritability: float) -> Norms:
        return Norms(self.design.norms) if self._covariance.at(heritability).is_plain else self._norms(heritability)

    def visit(self, ask: Callable[["MarkerBlock"], Answer]) -> list[Answer]:
        """The answer of each block. `ask` may travel to another machine, so it holds nothing large."""
        self.end_path()
        return [ask(self)]

    def subset(self, indices: Indices | None) -> "MarkerBlock":
        """Some of the markers, or all, as a block in this process with the same covariates and kinship."""
        self.end_path()
        if indices is None:
            return self
        positions = np.sort(self._positions(indices))
        store = self.store.subset(positions)
        block = MarkerBlock(store, Counter(), Allowance.spare_bytes)
        block.adjust_for(self.design.basis, store.largest_product)
        block._covariance = self._covariance
        block._norms = lambda heritability: self.norms(heritability).take(positions)
        return block

    def _positions(self, indices: Indices) -> Indices:
        return locate(indices, self.store.stats.index)[1]

    def stats(self, indices: Indices) -> MarkerStats:
        return self.store.stats.take(self._positions(indices))

    def columns(self, indices: Indices) -> list[Column]:
        return self.design.columns(self._positions(indices))

    def product(self, vector: Floats) -> Floats:
        """Xᵀ vector. The last one is remembered, because every λ starts from Xᵀy."""
        if self._last_product is None or not np.array_equal(self._last_product[0], vector):
            product = np.empty((1, len(self.design.norms)))
            self.design.multiply(vector[None], product)
            self._last_product = vector, product[0]
        return self._last_product[1]

    def end_path(self) -> None:
        """Free the last path's arrays before anything of their size is made."""
        self.__dict__.pop("_candidates", None)

    def begin(self, setting: Setting, y: Floats) -> Offer:
        """`y` is Py."""
        posterior = setting.posterior
        self.end_path()
        terms = tracked_terms(posterior, self.norms(setting.heritability))
        sums = np.empty((1 + len(terms), len(self.design.norms)))
        sums[0], sums[1:] = self.product(y), [[term.penalty] for term in terms]
        return self.take_up(setting, [log_weights_of(self.design, posterior.log_weights), sums], [])

    def advance(self, plan: list[Move]) -> tuple[int, Offer]:
        return self._candidates.advance(plan)

    def retreat(self, count: int) -> tuple[int, Offer]:
        return self._candidates.retreat(count)

    def leaders(self, blocks: int = 1) -> Leaders:
        count = self._lookahead.count(blocks * len(self.design.norms), self.store.sample_count) // blocks
        # Leaders under a kinship need an n × n matrix, which must not travel.
        is_bound_here = blocks > 1 and not self._candidates.norms.is_plain
        if is_bound_here or not self._candidates.may_look_ahead or not count * len(self.design.norms):
            return Leaders([])
        return Leaders([self._candidates.leaders(count)])

    def path_state(self) -> list[Floats]:
        return self._candidates.state

    def take_up(self, setting: Setting, state: list[Floats], members: list[int]) -> Offer:
        state = [np.require(part, requirements=["W", "C"]) for part in state]  # From the network, they are read-only.
        norms = self.norms(setting.heritability)
        self._candidates = setting.candidates(self.design, norms, setting.posterior, state, list(members))
        return self._candidates.offer(setting.rss)

    def strongest(self, vector: Floats, count: int) -> Scores:
        """At least the `count` markers with the largest |xᵀ vector|, and any that nearly tie with them."""
        sizes = np.abs(self.product(vector))
        sizes[~self.design.usable()] = -1
        least = np.partition(sizes, -count)[-count] if count < len(sizes) else 0
        positions = np.flatnonzero(sizes >= max(least - 1e-6 * sizes.max(initial=0), 0))
        return Scores(self.store.stats.index[positions], sizes[positions])

    def sample_gram(self) -> Floats:
        """ZDZᵀ with D the squared scales: XXᵀ before the intercept and covariates are projected out."""
        scale = self.store.stats.scale
        return scaled_products(self.store, np.arange(len(scale)), scale)

    def correlated(self, columns: list[Column], min_r2: float) -> list[Scores]:
        self.end_path()
        index = self.store.stats.index
        return [Scores(index[positions], r2) for positions, r2 in linked(self.store, columns, min_r2)]


def analysed_indices(markers: Markers) -> Indices:
    return np.concatenate(markers.visit(attrgetter("store.stats.index")))


def standardised(columns: list[Column], basis: Floats) -> Floats:
    return np.reshape([column.standardised(basis) for column in columns], (len(columns), basis.shape[1]))


def standardised_columns(markers: Markers, indices: Indices, basis: Floats) -> Floats:
    columns = np.empty((len(indices), basis.shape[1]))
    for span in row_blocks(*columns.shape):
        columns[span] = standardised(markers.columns(indices[span]), basis)
    return columns
