"""Each marker's evidence beside one model."""

from functools import cached_property

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask, row_blocks
from bits_cli.model.covariance.norms import SETTLED_AT_ONCE
from bits_cli.model.design import Column
from bits_cli.model.loci.conditional import Conditional, Tails
from bits_cli.model.loci.effects import EffectMixture
from bits_cli.model.loci.pool import Pool
from bits_cli.model.markers import standardised

NORMAL_UP_TO = 8.0  # A χ² whose Bayes factor is a few units at most, so that its tail cannot matter to a locus.
_FIRST_TAILS = 12  # Markers. For fewer saddlepoints, NumPy's overhead would outweigh the work.


class ScoreTests:
    """a = xᵀP_γy and d = xᵀP_γx of a pool's m markers. A d is a floor until its xᵀPx is exact."""

    def __init__(self, pool: Pool, given: Conditional) -> None:
        self.pool, self.given = pool, given
        self.norms = given.norms(pool.design, pool.norms)
        self.a, self._spent = pool.beside(given, self.norms.scale)
        self.d = self.norms.values - self._spent

    def statistics(self, places: slice | Indices = slice(None)) -> tuple[Floats, Floats]:
        """χ² and the information."""
        return self.given.statistics(self.a[places], self.d[places])

    def settle(self, places: Indices) -> Indices:
        """Makes their d exact, and gives all whose d has changed."""
        if self.norms.is_exact[places].all():
            return places[:0]
        self.norms.settle(places)
        before, self.d = self.d, self.norms.values - self._spent
        return np.flatnonzero(self.d != before)

    def products_with(self, lead: Column, places: Indices) -> tuple[Floats, float]:
        """xᵀP_γx′ of these markers, and x′ᵀP_γx′, for the lead x′."""
        design, products = self.pool.design, np.empty((1, len(places)))
        projected = self.given.project(x := standardised([lead], design.basis))
        if len(places):
            design.subset(places).multiply(projected, products)
        return products[0], max(float(np.sum(projected * x)), 1e-300)


class Evidence:
    """The log Bayes factors of a pool's m markers. One is a bound until it has its exact xᵀPx and its saddlepoint."""

    def __init__(self, pool: Pool, given: Conditional, effects: EffectMixture) -> None:
        self.pool, self.given, self._effects, self.tests = pool, given, effects, ScoreTests(pool, given)
        self.is_exact: Mask = np.zeros(len(pool.index), dtype=bool)
        self.values, self.chi_squares, self.information = np.empty((3, len(pool.index)))
        self._by_tails = np.full(len(pool.index), np.inf)
        self._at_once = _FIRST_TAILS if self.has_exact_norm.all() else SETTLED_AT_ONCE
        self._update(slice(None))

    @classmethod
    def bounds(cls, pool: Pool, given: Conditional, effects: EffectMixture) -> Floats:
        """For a pass over all markers. Nearly all are so weak that χ²/2 is bound enough."""
        chi_squares, information = ScoreTests(pool, given).statistics()
        bounds, strong = chi_squares / 2, np.flatnonzero(chi_squares > NORMAL_UP_TO / 2)
        bounds[strong] = effects.log_bayes_factors(chi_squares[strong], information[strong])
        return bounds

    @property
    def d(self) -> Floats:
        return self.tests.d

    @property
    def has_exact_norm(self) -> Mask:
        return self.tests.norms.is_exact

    @property
    def needs_solves(self) -> bool:
        """Whether P times a new marker takes one."""
        return self.given.rough is not None

    @cached_property
    def tails(self) -> Tails:
        return self.given.tails(self.given.residual)

    def _update(self, own: slice | Indices) -> None:
        normal, self.information[own] = self.tests.statistics(own)
        self.chi_squares[own] = np.minimum(normal, np.maximum(self._by_tails[own], NORMAL_UP_TO))
        self.values[own] = self._effects.log_bayes_factors(self.chi_squares[own], self.information[own])
        self.is_exact[own] = self.has_exact_norm[own] & ((normal <= NORMAL_UP_TO) | (self._by_tails[own] < np.inf))

    def settle(self, doubts: Indices, bars: Floats) -> None:
        own = doubts[: self._at_once]
        self.settle_norms(own)
        self.make_exact(own[self.values[own] >= bars[: len(own)]])
        self._at_once += self._at_once // 2  # The first few usually raise the bar. If they do not, many are needed.

    def settle_norms(self, places: Indices) -> None:
        self._update(np.union1d(places, self.tests.settle(places)))

    def make_exact(self, places: Indices) -> None:
        self.settle_norms(places)
        far, store = places[~self.is_exact[places]], self.pool.design.store
        for span in row_blocks(len(far), store.sample_count, 2**16):
            own = far[span]
            z = np.copysign(self.chi_squares[own] ** 0.5, self.tests.a[own])
            self._by_tails[own] = self.tails(store.columns(own), z)
        self._update(far)

    def log_terms(self, places: Indices) -> Floats:
        """The exact log Bayes factors of each component of the prior."""
        self.make_exact(places)
        return self._effects.log_terms(self.chi_squares[places], self.information[places])

    def explained_by(self, lead: Column, places: Indices) -> Floats:
        """(xᵀP_γx′)²/(x′ᵀP_γx′) for the lead x′. Over a marker's d, that is their r² under P."""
        products, own = self.tests.products_with(lead, places)
        return np.square(products) / own
