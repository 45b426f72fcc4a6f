"""From the markers' evidence to leads and their loci."""

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.bounds import settle_best
from bits_cli.model.design import Column
from bits_cli.model.linkage import ROUNDING
from bits_cli.model.loci.interface import Weighing
from bits_cli.model.loci.locus import LOCUS_R2, Locus
from bits_cli.model.priors import TIE

NEGLIGIBLE = 1e-4  # The share of a locus's mass that may be left to markers whose odds are only bounded.
_LEADS_TRIED = 4  # A locus of many weak markers can outweigh that of the best one, but seldom of the best four.
LEAST_LEAD = np.log(0.01)  # A weaker marker would need a hundred equals to make a locus.


class Odds:
    """oⱼ = prior odds · weightⱼ · BFⱼ for a pool's m markers, given the other leads."""

    def __init__(self, evidence: Weighing, others: list[Column], log_prior_odds: float) -> None:
        self.evidence, self._pool = evidence, evidence.pool
        self._offset = self._pool.log_weights + log_prior_odds
        for places, r2 in self._pool.links(others):  # They and their twins are in the model.
            self._offset[places[r2 > 1 - ROUNDING]] = -np.inf

    @property
    def log_bounds(self) -> Floats:
        return self.evidence.values + self._offset

    def best(self, least: float, offset: Floats | None = None) -> tuple[Column | None, float]:
        """The marker with the highest log odds, if they reach `least`."""
        values = settle_best(self.evidence, self._offset if offset is None else offset, TIE, least)
        if (top := float(values.max())) < least:
            return None, top
        return self._pool.design.columns(np.argmax(values >= top - TIE * max(abs(top), 1), keepdims=True))[0], top

    def best_lead(self, present: int | None = None) -> Column | None:
        """The best marker whose locus is more probable than not.

        Where P takes a solve, only the `present` lead is judged under it. Another will be once it has joined.
        """
        offset = self._offset.copy()
        for _ in range(_LEADS_TRIED):
            lead, top = self.best(LEAST_LEAD, offset)
            if lead is None or top > 0:
                return lead
            under_p = not self.evidence.needs_solves or lead.index == present
            if (locus := self.locus_of(lead, under_p, is_rough=True)).log_mass > 0:
                return lead
            offset[np.searchsorted(self._pool.index, locus.members)] = -np.inf
        return None

    def likely_leads(self, count: int) -> list[Column]:
        """The best markers that are not in LD with a better one."""
        bounds = self.log_bounds
        leads: list[Column] = []
        while len(leads) < count and bounds.max() > LEAST_LEAD:
            leads += self._pool.design.columns(np.argmax(bounds, keepdims=True))
            bounds[self._pool.links(leads[-1:])[0][0]] = -np.inf
        return leads

    def locus_of(self, lead: Column, under_p: bool = True, is_rough: bool = False) -> Locus:
        """The markers that compete with it: those in LD, both as they are and under P.

        A rough one keeps bounds in place of odds, as soon as they show on which side of 1 its mass lies.
        """
        evidence, [(places, r2)] = self.evidence, self._pool.links([lead])
        explained = evidence.explained_by(lead, places) if under_p else np.inf
        own = np.searchsorted(self._pool.index, [lead.index])
        evidence.make_exact(own)
        while True:
            competes = (explained >= LOCUS_R2 * evidence.d[places]) | (places == own)
            values, is_exact = np.where(competes, self.log_bounds[places], -np.inf), evidence.is_exact[places]
            least = np.logaddexp.reduce(values[is_exact], initial=-np.inf)
            if is_rough and (least > 0 or np.logaddexp.reduce(values) <= 0):
                kept = evidence.has_exact_norm[places] & (values > -np.inf)
                return Locus(lead.index, self._pool.index[places[kept]], values[kept], r2[kept])
            doubts = np.flatnonzero(~is_exact)
            doubts = doubts[np.argsort(values[doubts])]
            doubts = places[doubts[np.logaddexp.accumulate(values[doubts]) > np.log(NEGLIGIBLE) + least][::-1]]
            if not len(doubts):
                kept = is_exact & (values > -np.inf)
                return Locus(lead.index, self._pool.index[places[kept]], values[kept], r2[kept])
            evidence.settle(doubts, np.full(len(doubts), -np.inf))
