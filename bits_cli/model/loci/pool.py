"""Some of the markers, and the loci that they hold under a given model."""

from collections.abc import Sequence

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.model.design import Design
from bits_cli.model.linkage import ROUNDING, linked
from bits_cli.model.loci.family import Family, Gains
from bits_cli.model.loci.locus import LOCUS_R2, Locus
from bits_cli.model.priors import TIE

NEGLIGIBLE = 1e-4  # The share of a locus's mass that may be left to markers whose odds are only bounded.
_LEADS_TRIED = 4
LEAST_LEAD = np.log(0.01)  # A weaker marker would need a hundred equals to make a locus.


class Pool:
    def __init__(self, whole: Design, positions: Indices, log_weights: Floats, family: Family) -> None:
        self.positions, self._whole, self._family = positions, whole, family
        self._design = whole if len(positions) == len(whole.norms) else whole.subset(positions)
        self._log_weights = log_weights[positions]
        self._links: dict[int, tuple[Indices, Floats]] = {}
        self.rescore()

    def rescore(self) -> None:
        """After the family has been refitted."""
        self._scorer = self._family.scorer(self._design, self.positions)

    def links(self, markers: Sequence[int]) -> list[tuple[Indices, Floats]]:
        """The places here of each marker's locus, and their r² with it."""
        if absent := [marker for marker in markers if marker not in self._links]:
            columns = self._whole.columns(np.array(absent))
            self._links |= zip(absent, linked(self._design.store, columns, LOCUS_R2), strict=True)
        return [self._links[marker] for marker in markers]

    def odds(self, members: Sequence[int], without: int | None, log_prior_odds: float) -> "Odds":
        offset = self._log_weights + log_prior_odds
        for number, (places, r2) in enumerate(self.links(members)):
            if number != without:  # The rest of the model, and its twins.
                offset[places[r2 > 1 - ROUNDING]] = -np.inf
        return Odds(self, self._scorer.gains(members, without), offset)


class Odds:
    def __init__(self, pool: Pool, gains: Gains, offset: Floats) -> None:
        self._pool, self._gains, self._offset = pool, gains, offset

    @property
    def log_bounds(self) -> Floats:
        return self._gains.values + self._offset

    def best_lead(self) -> int | None:
        """The best marker whose locus is more probable than not."""
        passed_over = np.zeros(len(self._offset))
        for _ in range(_LEADS_TRIED):
            place = self._best(passed_over)
            if place is None:
                break
            lead = int(self._pool.positions[place])
            if self.log_bounds[place] > 0 or self.locus_of(lead).log_mass > 0:
                return lead
            passed_over[self._pool.links([lead])[0][0]] = -np.inf
        return None

    def _best(self, passed_over: Floats) -> int | None:
        while True:
            values = self.log_bounds + passed_over
            if (top := values.max()) < LEAST_LEAD:
                return None
            tied = np.flatnonzero(values >= top - TIE * max(abs(top), 1))
            if self._gains.is_exact[tied].all():
                return int(tied[0])
            doubts = np.flatnonzero(~self._gains.is_exact & (values >= LEAST_LEAD - 1))
            self._gains.settle(doubts[np.argsort(-values[doubts])[: self._gains.at_once]])

    def locus_of(self, lead: int) -> Locus:
        [(places, r2)] = self._pool.links([lead])
        while True:
            values, is_exact = self.log_bounds[places], self._gains.is_exact[places]
            doubts = np.flatnonzero(~is_exact)
            doubts = doubts[np.argsort(values[doubts])]
            tolerated = np.log(NEGLIGIBLE) + np.logaddexp.reduce(values[is_exact], initial=-np.inf)
            doubts = doubts[np.logaddexp.accumulate(values[doubts]) > tolerated]
            if not len(doubts):
                kept = is_exact & (values > -np.inf)
                return Locus(lead, self._pool.positions[places[kept]], values[kept], r2[kept])
            self._gains.settle(places[doubts[-8 * self._gains.at_once :]])
