"""The search for loci: add, swap and drop markers; refit h and the priors; and again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Generic, TypeVar

import numpy as np

from bits_cli.arrays import Indices
from bits_cli.genotypes.products import WIDE_LANES
from bits_cli.model.convergence import note_unconverged
from bits_cli.model.design import Column
from bits_cli.model.loci.effects import Mixture
from bits_cli.model.loci.interface import Searchable, Weighing
from bits_cli.model.loci.locus import Locus
from bits_cli.model.loci.odds import LEAST_LEAD, NEGLIGIBLE, Odds
from bits_cli.model.loci.pool import Pool
from bits_cli.model.markers import Scores

Subject = TypeVar("Subject", bound=Searchable)

_MOST_ROUNDS = 30  # A guard: the search ends by itself once a model comes back.


@dataclass(frozen=True)
class Prior:
    """What the user has fixed of h, λ and a marker's prior odds. None is fitted."""

    heritability: float | None = None
    precision: float | None = None
    odds: float | None = None
    log_weights: dict[int, float] | None = None


@dataclass(frozen=True)
class Found(Generic[Subject]):
    """k loci, the surest first, with their leads."""

    loci: list[Locus]
    leads: list[Column]
    before: Subject  # Fitted without the loci, ...
    likelihood: Subject  # ... and with them.
    effects: Mixture
    odds: float
    log_prior: float  # Of the model of the leads, relative to the empty one.
    is_capped: bool

    @property
    def indices(self) -> Indices:
        return np.array([lead.index for lead in self.leads], dtype=np.int64)


def pool_size(n: int) -> int:
    """As many markers as take 64 million values, so that a product with them takes milliseconds."""
    return min(max(2**26 // n, 2048), 2**15)


@dataclass(frozen=True)
class Progress:
    """All that a search needs to go on from its present leads."""

    leads: list[int]
    fitted: list[list[int]]  # The models that h has been fitted to.
    pool: list[int] | None


class Search(Generic[Subject]):
    """Coordinate ascent on the leads γ: each is the best marker, given the others, whose locus has a mass S > 1.

    It runs on a pool of promising markers, and ends only when a pass over all of them finds none that is missing.
    """

    def __init__(self, likelihood: Subject, prior: Prior, size: int, on_move: Callable[[int], None]) -> None:
        self._prior, self._size, self._on_move, self._markers = prior, size, on_move, likelihood.markers
        self._before = self._likelihood = likelihood.refit([], prior.heritability, prior.precision)
        self._effects = likelihood.effect_prior(prior.precision)
        self._p, self._limit = likelihood.p, likelihood.most_loci
        self._members: list[Column] = []
        self._odds = prior.odds or 1 / self._p
        self._given = self._likelihood.conditionals([])

    def run(
        self, saved: Progress | None = None, save: Callable[[Callable[[], Progress]], None] | None = None
    ) -> Found[Subject]:
        """`save` is offered the state before each refit."""
        self._fitted: set[frozenset[int]] = {frozenset(), *map(frozenset, saved.fitted if saved else ())}
        self._save = save
        if saved:
            self._fill_pool(None if saved.pool is None else np.array(saved.pool))
            self._members = self._markers.columns(np.array(saved.leads, dtype=np.int64))
            self._refit()
        else:
            self._use_pool(None if self._p <= self._size else self._survey([]), self._size)
        for _ in range(_MOST_ROUNDS):
            self._improve()
            if self._model not in self._fitted:  # A model that comes back has gone round in a circle.
                self._fitted.add(self._model)
                self._refit()
            elif not self._try_again() and not self._widen():
                break
        else:
            note_unconverged("the search for loci")
        return self._found()

    @property
    def _model(self) -> frozenset[int]:
        return frozenset(member.index for member in self._members)

    def _use_pool(self, urgency: Scores | None, count: int) -> None:
        self._fill_pool(urgency.indices[np.argsort(-urgency.values, kind="stable")[:count]] if urgency else None)

    def _fill_pool(self, chosen: Indices | None) -> None:
        self._pool = self._likelihood.pool(chosen, self._prior.log_weights)

    def _use_model(self, members: list[Column]) -> None:
        self._members, self._given = members, self._likelihood.conditionals(members)

    def _progress(self) -> Progress:
        pool = self._pool.index.tolist() if len(self._pool.index) < self._p else None
        return Progress([member.index for member in self._members], list(map(sorted, self._fitted)), pool)

    def _refit(self) -> None:
        if self._save:  # Only here does all that follows depend on the leads and the pool alone.
            self._save(self._progress)
        self._likelihood = self._likelihood.refit(self._members, self._prior.heritability, self._prior.precision)
        self._odds = self._prior.odds or max(len(self._members), 1) / self._p
        self._use_model(self._members)
        places = np.searchsorted(self._pool.index, [[lead.index] for lead in self._members])
        terms = [self._odds_without(number).evidence.log_terms(own) for number, own in enumerate(places)]
        self._effects = self._effects.fitted(np.hstack([np.empty((len(self._effects.weights), 0)), *terms]))

    def _odds_of(self, given: object, without: int | None, odds: float) -> Odds:
        others = [member for number, member in enumerate(self._members) if number != without]
        return Odds(self._likelihood.evidence(self._pool, given, self._effects), others, np.log(odds))

    def _odds_without(self, number: int | None) -> Odds:
        self._on_move(len(self._members))
        return self._odds_of(self._given(number), number, self._odds)

    def _improve(self) -> None:
        seen = set()
        while self._model not in seen:
            seen.add(self._model)
            while len(self._members) < self._limit and (lead := self._odds_without(None).best_lead()):
                self._use_model([*self._members, self._expected(lead)])
            for index in [member.index for member in self._members]:
                number = [member.index for member in self._members].index(index)
                if not (lead := self._odds_without(number).best_lead(index)) or lead.index != index:
                    new = [self._expected(lead)] if lead else []
                    self._use_model([*self._members[:number], *new, *self._members[number + 1 :]])

    def _expected(self, lead: Column) -> Column:
        """If the lead needs a solve, the likeliest leads after it share that."""
        if self._likelihood.needs_solve(lead):
            swaps = (self._odds_without(number).likely_leads(1) for number in range(len(self._members)))
            others = [*chain.from_iterable(swaps), *self._odds_without(None).likely_leads(WIDE_LANES)]
            self._likelihood.expect([lead, *others])
        return lead

    def _try_again(self) -> bool:
        """Whether the best marker that failed makes a locus once h and the prior odds are fitted with it.

        Until a strong locus is in the model, the polygenic term grows to explain it, and so hides it.
        """
        members, prior = self._members, self._prior
        lead, _ = self._odds_without(None).best(LEAST_LEAD)
        if lead is None or len(members) == self._limit or self._model | {lead.index} in self._fitted:
            return False
        trial = self._likelihood.refit([*members, lead], prior.heritability, prior.precision)
        given, odds = trial.conditionals([*members, lead])(len(members)), prior.odds or (len(members) + 1) / self._p
        if self._odds_of(given, None, odds).locus_of(lead).log_mass <= 0:
            return False
        self._likelihood, self._members = trial, [*self._members, lead]
        self._fitted.add(self._model)
        self._refit()
        return True

    def _loci(self) -> list[Locus]:
        return [self._odds_without(number).locus_of(lead) for number, lead in enumerate(self._members)]

    def _widen(self) -> bool:
        """Whether the pool lacked a marker that could change the answer."""
        if len(self._pool.index) == self._p:
            return False
        urgency = self._survey(self._loci())
        if np.isin(urgent := urgency.indices[urgency.values > 0], self._pool.index).all():
            return False
        # It grows to hold all that are urgent, but only twofold, since one missing locus can make most of them so.
        count = min(len(urgent), 2 * len(self._pool.index)) + self._size
        del self._pool
        self._use_pool(urgency, count)
        return True

    def _survey(self, loci: list[Locus]) -> Scores:
        givens = [self._given(number) for number in (None, *range(len(loci)))]
        ask = partial(_urgency, self._likelihood.evidence, self._members, givens, loci, self._effects, self._odds)
        return self._likelihood.survey(ask, self._size, self._prior.log_weights)

    def _found(self) -> Found[Subject]:
        while (loci := self._loci()) and (weakest := min(loci, key=lambda locus: locus.log_mass)).log_mass <= 0:
            self._use_model([member for member in self._members if member.index != weakest.lead])  # After a circle.
        weights = self._prior.log_weights or {}
        log_prior = float(sum(np.log(self._odds) + weights.get(locus.lead, 0) for locus in loci))
        is_capped = len(loci) == self._limit and self._odds_without(None).best_lead() is not None
        order = sorted(range(len(loci)), key=lambda number: -loci[number].log_mass)
        loci, leads = [loci[number] for number in order], [self._members[number] for number in order]
        return Found(loci, leads, self._before, self._likelihood, self._effects, self._odds, log_prior, is_capped)


def _urgency(
    evidence: type[Weighing],
    members: list[Column],
    givens: list[Any],
    loci: list[Locus],
    effects: Mixture,
    odds: float,
    pool: Pool,
) -> Scores:
    """By how much each marker's log odds could exceed what it takes to be a lead, or to count in a locus."""
    offset = pool.log_weights + np.log(odds)
    urgency = evidence.bounds(pool, givens[0], effects) + offset - LEAST_LEAD
    for number, (locus, (places, _)) in enumerate(zip(loci, pool.links(members), strict=True)):
        bounds = evidence.bounds(pool, givens[number + 1], effects) + offset
        np.maximum(urgency, bounds - locus.log_odds.max(), out=urgency)
        negligible = locus.log_mass + np.log(NEGLIGIBLE / len(locus.members))
        urgency[places] = np.maximum(urgency[places], bounds[places] - negligible)
    urgency[np.isin(pool.index, [member.index for member in members])] = np.inf
    return Scores(pool.index, urgency)
