"""Each marker's evidence from several traits together."""

from functools import cached_property

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask, row_blocks
from bits_cli.model.covariance.norms import SETTLED_AT_ONCE
from bits_cli.model.design import Column
from bits_cli.model.joint.conditional import JointConditional
from bits_cli.model.joint.patterns import PatternMixture
from bits_cli.model.joint.pool import JointPool
from bits_cli.model.joint.tails import ContrastTails

_FIRST_EXACT = 4  # Markers. Each costs several inverses, and a pass over every trait's samples.


class JointEvidence:
    """As `Evidence`, for the scores z and their 1/se, q, both (E, m). Where a trait cannot test a marker, both are 0.

    An exact value leaves such a trait out. Its z is scaled down, as a whole, by what `ContrastTails` finds for the
    contrast of the likeliest component.
    """

    def __init__(self, pool: JointPool, given: JointConditional, effects: PatternMixture) -> None:
        self.pool, self._given, self._effects, count = pool, given, effects, len(pool.index)
        self._tests = given.tests(pool)
        self._z, self._q = np.zeros((2, len(given.traits), count))
        for trait in pool.shares:
            self._read(trait, slice(None))
        self.values, self._kept = effects.bounds(self._z, self._q, given.correlation), np.ones(count)
        self.is_exact: Mask = np.zeros(count, dtype=bool)
        self._at_once = _FIRST_EXACT if self.has_exact_norm.all() else SETTLED_AT_ONCE

    @classmethod
    def bounds(cls, pool: JointPool, given: JointConditional, effects: PatternMixture) -> Floats:
        return cls(pool, given, effects).values

    def _read(self, trait: int, own: slice | Indices) -> None:
        share, tests = self.pool.shares[trait], self._tests[trait]
        (chi_squares, information), slopes = tests.statistics(own), share.slopes[own]
        self._z[trait, share.places[own]] = np.sign(slopes * tests.a[own]) * np.sqrt(chi_squares)
        self._q[trait, share.places[own]] = np.abs(slopes) * np.sqrt(information)

    @property
    def d(self) -> Floats:
        """Under the P that has each trait's own, over its variance, on the diagonal."""
        return np.einsum("em,em->m", self._q, self._q)

    @property
    def has_exact_norm(self) -> Mask:
        is_exact = np.ones(len(self.values), dtype=bool)
        for trait, share in self.pool.shares.items():
            is_exact[share.places[~self._tests[trait].norms.is_exact]] = False
        return is_exact

    @property
    def needs_solves(self) -> bool:
        return any(given.rough for given in self._given.traits)

    @cached_property
    def _tails(self) -> ContrastTails:
        return ContrastTails(self._given)

    def settle(self, doubts: Indices, bars: Floats) -> None:
        own = doubts[: self._at_once]
        self.settle_norms(own)
        self.make_exact(own[self.values[own] >= bars[: len(own)]])
        self._at_once *= 2

    def settle_norms(self, places: Indices) -> None:
        is_changed = np.zeros(len(self.values), dtype=bool)
        for trait, share in self.pool.shares.items():
            if len(own := self._tests[trait].settle(share.find(places)[1])):
                self._read(trait, own)
                is_changed[share.places[own]] = True
        if len(own := np.flatnonzero(is_changed & ~self.is_exact)):
            self.values[own] = self._effects.bounds(self._z[:, own], self._q[:, own], self._given.correlation)

    def _correlations(self, places: Indices) -> Floats:
        """C for each marker, with a trait that cannot test it made independent of the others."""
        is_tested = self._q[:, places].T > 0
        return np.where(is_tested[:, None] & is_tested[..., None], self._given.correlation, np.eye(len(self._q)))

    def make_exact(self, places: Indices) -> None:
        self.settle_norms(places := places[~self.is_exact[places]])
        effects, store, traits = self._effects, self.pool.design.store, len(self._q)
        for span in row_blocks(len(places), traits * (store.sample_count + 12 * traits), 2**19):
            own = places[span]
            z, q, correlations = self._z[:, own], self._q[:, own], self._correlations(own)
            gained, spent = effects.exact(z, q, correlations)
            likeliest = np.argmax((gained - spent) / 2 + np.log(effects.weights)[:, None], axis=0)
            contrasts = effects.directions(likeliest, z, q, correlations)
            self._kept[own] = self._tails.shares(store.columns(own) * store.stats.scale[own, None], contrasts, z)
            self.values[own], self.is_exact[own] = effects.combined((gained * self._kept[own] - spent) / 2), True

    def log_terms(self, places: Indices) -> Floats:
        self.make_exact(places)
        gained, spent = self._effects.exact(self._z[:, places], self._q[:, places], self._correlations(places))
        return (gained * self._kept[places] - spent) / 2

    def omnibus(self, places: Indices) -> tuple[Floats, Indices]:
        """zᵀC⁻¹z, which tests for any effect at all, and its degrees of freedom."""
        self.make_exact(places)
        z = self._z[:, places].T
        through = np.linalg.solve(self._correlations(places), z[..., None])[..., 0]
        return (z * through).sum(axis=1) * self._kept[places], np.count_nonzero(self._q[:, places], axis=0)

    def explained_by(self, lead: Column, places: Indices) -> Floats:
        products, whole, place = np.zeros(len(places)), 1e-300, np.searchsorted(self.pool.index, [lead.index])
        for trait, share in self.pool.shares.items():
            for column in self._given.panel.columns(trait, [lead]).values():
                (numbers, own), [slope] = share.find(places), share.slopes[share.find(place)[1]]
                found, size = self._tests[trait].products_with(column, own)
                variance = self._given.traits[trait].variance
                products[numbers] += found * share.slopes[own] * slope / variance
                whole += size * slope**2 / variance
        return np.square(products) / whole
