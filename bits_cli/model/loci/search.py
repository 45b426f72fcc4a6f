"""The search for loci: add, swap and drop markers; refit h, λ and the prior odds; and again."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices, slices
from bits_cli.model.design import Design
from bits_cli.model.loci.family import Family
from bits_cli.model.loci.locus import Locus
from bits_cli.model.loci.pool import LEAST_LEAD, NEGLIGIBLE, Pool
from bits_cli.model.path.candidates import log_weights_of

MOST_LOCI = 300
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Prior:
    odds: float | None = None  # None is fitted.
    log_weights: dict[int, float] | None = None


@dataclass(frozen=True)
class Found:
    loci: list[Locus]
    odds: float
    log_posterior: float  # Of the model of the leads, relative to the empty one at the same h.
    is_capped: bool

    @property
    def leads(self) -> list[int]:
        return [locus.lead for locus in self.loci]


def pool_size(n: int) -> int:
    return min(max(2**26 // n, 2048), 2**15)


class Search:
    """Runs on a pool of promising markers, and ends only when a pass over all of them finds none that is missing."""

    def __init__(self, design: Design, family: Family, prior: Prior, size: int, on_move: Callable[[int], None]) -> None:
        self._design, self._family, self._prior, self._size, self._on_move = design, family, prior, size, on_move
        self._log_weights = log_weights_of(design, prior.log_weights)
        self._p = len(design.norms)
        self._limit = min(MOST_LOCI, (design.store.sample_count - len(design.basis)) // 2)
        self._members: list[int] = []
        self._odds = prior.odds or 1 / self._p

    def run(self) -> Found:
        if self._p <= self._size:
            self._pool = self._pool_of(np.arange(self._p))
        else:
            self._pool = self._most_urgent(self._survey([]), self._size)
        fitted: set[frozenset[int]] = {frozenset()}
        for _ in range(_MOST_ROUNDS):
            self._improve()
            if frozenset(self._members) not in fitted:  # A model that comes back has gone round in a circle.
                fitted.add(frozenset(self._members))
                self._refit()
            elif not self._widen():
                break
        return self._found()

    def _pool_of(self, positions: Indices) -> Pool:
        return Pool(self._design, positions, self._log_weights, self._family)

    def _refit(self) -> None:
        self._family.refit(self._members)
        self._odds = self._prior.odds or max(len(self._members), 1) / self._p
        self._pool.rescore()

    def _best_lead(self, without: int | None) -> int | None:
        self._on_move(len(self._members))
        return self._pool.odds(self._members, without, np.log(self._odds)).best_lead()

    def _improve(self) -> None:
        members, seen = self._members, set()
        while frozenset(members) not in seen:
            seen.add(frozenset(members))
            while len(members) < self._limit and (lead := self._best_lead(None)) is not None:
                members.append(lead)
            for member in list(members):
                number = members.index(member)
                lead = self._best_lead(number)
                members[number : number + 1] = [] if lead is None else [lead]

    def _loci(self) -> list[Locus]:
        members, log_odds = self._members, np.log(self._odds)
        return [self._pool.odds(members, number, log_odds).locus_of(lead) for number, lead in enumerate(members)]

    def _widen(self) -> bool:
        """Whether the pool lacked a marker that could change the answer."""
        if len(self._pool.positions) == self._p:
            return False
        urgency = self._survey(self._loci())
        if np.delete(urgency, self._pool.positions).max() <= 0:
            return False
        # It grows to hold all that are urgent, but only twofold, since one missing locus can make most of them so.
        count = min(int(np.count_nonzero(urgency > 0)), 2 * len(self._pool.positions)) + self._size
        del self._pool
        self._pool = self._most_urgent(urgency, count)
        return True

    def _most_urgent(self, urgency: Floats, count: int) -> Pool:
        return self._pool_of(np.sort(np.argsort(-urgency, kind="stable")[:count]))

    def _survey(self, loci: list[Locus]) -> Floats:
        """By how much each marker's log odds could exceed what it takes to be a lead, or to count in a locus."""
        members, log_odds, urgency = self._members, np.log(self._odds), np.empty(self._p)
        for span in slices(self._p, self._size):
            self._on_move(len(members))
            pool, own = self._pool_of(np.arange(span.start, span.stop)), urgency[span]
            own[:] = pool.odds(members, None, log_odds).log_bounds - LEAST_LEAD
            for number, (locus, (places, _)) in enumerate(zip(loci, pool.links(members), strict=True)):
                bounds = pool.odds(members, number, log_odds).log_bounds
                np.maximum(own, bounds - locus.log_odds.max(), out=own)
                negligible = locus.log_mass + np.log(NEGLIGIBLE / len(locus.members))
                own[places] = np.maximum(own[places], bounds[places] - negligible)
        urgency[members] = np.inf
        return urgency

    def _found(self) -> Found:
        while weak := [locus for locus in self._loci() if locus.log_mass <= 0]:  # Only after a circle.
            self._members.remove(min(weak, key=lambda locus: locus.log_mass).lead)
        members = self._members
        log_prior = len(members) * np.log(self._odds) + self._log_weights[members].sum()
        loci = sorted(self._loci(), key=lambda locus: -locus.log_mass)
        is_capped = len(members) == self._limit and self._best_lead(None) is not None
        return Found(loci, self._odds, self._family.log_marginal(members) + float(log_prior), is_capped)
