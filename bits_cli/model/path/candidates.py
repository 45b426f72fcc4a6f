"""What a path knows about every marker that it might add: a and d of the method.

Nothing here links one marker to another, so any block of markers can have its own `Candidates`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask, locate, slices
from bits_cli.genotypes.combining import GROUP, TILE, Summands, share_tiles, summands
from bits_cli.model.bounds import settle_best
from bits_cli.model.covariance.norms import SETTLED_AT_ONCE, Norms
from bits_cli.model.design import Column, Design
from bits_cli.model.path import gains
from bits_cli.model.path.fit import Direction
from bits_cli.model.priors import TIE, Posterior, Term

_Etas = tuple[Summands, Summands, Floats]  # With the scale.


@dataclass(frozen=True)
class Move:
    """The addition of one marker, with all that a block needs to update a and d."""

    column: Column
    directions: list[Direction]  # One for each term of the posterior.
    ranking_rss: float  # After the addition.
    gain: float  # As an `Offer` has it.
    coefficients: Floats | None = None  # Of a logistic model, after the addition.


@dataclass(frozen=True)
class Offer:
    """The markers of a block that could win the step, in input order."""

    indices: Indices
    gains: Floats

    def winner(self) -> tuple[int, float] | None:
        if not len(self.indices):
            return None
        first = np.argmax(self.gains >= self.gains.max() - TIE)
        return int(self.indices[first]), float(self.gains[first])


def log_weights_of(design: Design, log_weights: dict[int, float] | None) -> Floats:
    """For every marker; −∞ for one that the covariates explain."""
    offset = np.where(design.usable(), 0, -np.inf)
    if log_weights:
        found, positions = locate(np.array(list(log_weights)), design.store.stats.index)
        offset[positions] += np.array(list(log_weights.values()))[found]
    return offset


def tracked_terms(posterior: Posterior, norms: Norms) -> list[Term]:
    """Those that have a d. If xᵀPx is approximate, d must be so throughout, and a term of no weight keeps a exact."""
    return [Term(posterior.terms[0].penalty, 0.0)] * norms.is_approximate + posterior.terms


@dataclass
class _Sweep:
    """Moves that have been made on a copy of the state, so that they can be made again with fewer."""

    plan: list[Move]
    run: Callable[[], None]
    limits: Indices  # For each thread: how many of the moves it has found no doubt about.
    done: Indices  # For each tile: how many moves it has made.

    @property
    def taken(self) -> int:
        return int(self.limits.min())


class Candidates:
    """a = xᵀPy − xᵀPX_γA⁻¹X_γᵀPy and d = xᵀPx + λ − xᵀPX_γA⁻¹X_γᵀPx, for p markers.

    A step changes both by one vector η (Wang, Dutta and Roy, arXiv:2107.10175, section 3).
    """

    def __init__(
        self, design: Design, norms: Norms, posterior: Posterior, state: list[Floats], members: list[int]
    ) -> None:
        """`state` is each marker's log weight (−∞ if barred); and rows of its a, and of d − xᵀPx for each term."""
        self.design, self.norms, self.posterior = design, norms, posterior
        self.may_look_ahead = not norms.is_approximate  # There, every guess would cost a solve.
        if any(term.power > 0 for term in posterior.terms):  # The gain can rise with d, so a floor bounds nothing.
            norms.settle(np.flatnonzero(~norms.is_exact))
        self._offset, self._sums = state
        self._members = members
        self._after = np.empty_like(self._sums)
        self._bounds = np.empty(len(self._offset), dtype=np.float32)
        self._sweep: _Sweep | None = None
        self._etas = np.empty((0, 0))
        self._multiplied: list[Move] = []
        self._terms = np.array(
            [
                # A later term adds its determinant, and nothing for the fit.
                [term.power, posterior.df / 2 * (number == norms.is_approximate), *self._limits_of_d(term.penalty)]
                for number, term in enumerate(tracked_terms(posterior, norms))
            ]
        )

    def _limits_of_d(self, penalty: float) -> tuple[float, float]:
        """The least that d can be, and up to which the marker is barred."""
        least = penalty or self.design.collinear_norm
        return least, least if self.norms.is_plain and not penalty else 0.0  # A floor must bar nobody.

    def _fixed(self) -> gains.Fixed:
        return self._offset, self.norms.values, self.design.store.stats.index

    @property
    def state(self) -> list[Floats]:
        self._commit()
        return [self._offset, self._sums]

    def offer(self, rss: float) -> Offer:
        self._bound(self._sums, rss)
        return self._best(self._sums, rss)

    def advance(self, plan: list[Move]) -> tuple[int, Offer]:
        """Make the first move, and as many of the guesses after it as are sure to win here. Gives their number."""
        self._commit()
        plan, etas = self._prepare(plan)
        steps = [(move.directions[0].loading, move.ranking_rss, move.gain, move.column.index) for move in plan]
        self._sweep = self._new_sweep(plan, etas, self._sums, self._after, np.array(steps))
        return self.retreat(len(plan))

    def _new_sweep(self, plan: list[Move], etas: _Etas, sums: Floats, after: Floats, steps: Floats) -> _Sweep:
        limits, done = np.full(self.design.store.threads, len(plan)), np.full(-(-len(self._offset) // TILE), -1)
        run = partial(gains.sweep, *etas, (sums, after, self._bounds, limits, done), self._fixed(), self._terms, steps)
        return _Sweep(plan, partial(share_tiles, len(limits), len(self._offset), run), limits, done)

    def retreat(self, count: int) -> tuple[int, Offer]:
        """Keep no more than this many moves of the last plan, since another block doubts the next."""
        sweep = self._sweep
        assert sweep is not None
        np.minimum(sweep.limits, count, out=sweep.limits)
        while (sweep.done != sweep.taken).any():
            sweep.run()
        return sweep.taken, self._best(self._after, sweep.plan[sweep.taken - 1].ranking_rss)

    def _pending(self) -> tuple[list[int], Indices]:
        """The markers that the last sweep took, and the positions of those that are here."""
        taken = [move.column.index for move in self._sweep.plan[: self._sweep.taken]] if self._sweep else []
        return taken, locate(np.array(taken, dtype=np.int64), self.design.store.stats.index)[1]

    def _commit(self) -> None:
        if self._sweep:
            taken, positions = self._pending()
            self._members += taken
            self._offset[positions] = -np.inf
            self._sums, self._after, self._sweep = self._after, self._sums, None

    def _prepare(self, plan: list[Move]) -> tuple[list[Move], _Etas]:
        """As much of the plan as one sweep can take, and the source of its η."""
        design, terms = self.design, len(self._terms)
        cached = plan[: max(min(design.break_even, len(design.cache.table)) - len(self._members), 0)]
        members = self._members + [move.column.index for move in cached]
        if cached and self.norms.is_plain and design.fetch(members, [move.column for move in cached]):
            return cached, self._combinations(cached, members)
        # After a doubt that came to nothing, the last product still has the η of the moves that follow.
        first = next((at for at, move in enumerate(self._multiplied) if move is plan[0]), None)
        if first is None:
            first, self._multiplied = 0, plan[: design.store.lanes // terms]
            vectors = np.array([direction.vector for move in self._multiplied for direction in move.directions])
            if len(self._etas) < len(vectors):
                self._etas = np.empty((design.store.lanes if len(vectors) > terms else terms, len(self._offset)))
            design.multiply(vectors, self._etas[: len(vectors)])
        return self._multiplied[first:], self._as_they_are(self._etas[first * terms : len(self._multiplied) * terms])

    def _combinations(self, plan: list[Move], members: list[int]) -> _Etas:
        groups = []
        for span in slices(len(plan), GROUP // len(self._terms)):
            directions = [direction for move in plan[span] for direction in move.directions]
            groups.append(np.zeros((len(directions), len(self._members) + span.stop)))
            for row, direction in zip(groups[-1], directions, strict=True):
                row[: len(direction.weights)] = direction.weights
        return *self.design.summands(members, groups), self.design.store.stats.scale

    def _as_they_are(self, etas: Floats) -> _Etas:
        """Each is the combination of itself alone. The kernel gets the types that cached products would have."""
        spans = list(slices(len(etas), GROUP // len(self._terms) * len(self._terms)))
        own = summands(etas, np.arange(len(etas)), [np.eye(span.stop)[span] for span in spans])
        nothing = summands(self.design.cache.table[:0], np.arange(0), [np.empty((0, 0))] * len(spans))
        return nothing, own, self._ones

    @cached_property
    def _ones(self) -> Floats:
        return np.ones(len(self._offset))

    def _bound(self, sums: Floats, rss: float) -> None:
        """Bound each gain from above, so that few need the exact formula."""
        nothing = [summands(own[:0], np.arange(0), [np.empty((0, 0))]) for own in (self.design.cache.table, sums)]
        self._new_sweep([], (nothing[0], nothing[1], self._offset), sums, sums, np.array([[0, rss, 0, 0.0]])).run()

    def _d(self, sums: Floats, positions: Indices) -> Floats:
        return np.maximum(sums[1:, positions] + self.norms.values[positions], self._terms[:, gains.LOWEST, None])

    def _exact(self, sums: Floats, positions: Indices, rss: float) -> Floats:
        d = list(self._d(sums, positions))[-len(self.posterior.terms) :]
        return self._offset[positions] + self.posterior.gains(sums[0, positions], d, rss)

    def _contenders(self, sums: Floats, rss: float) -> Indices:
        if self.norms.is_plain:
            self._bounds[self._pending()[1]] = -np.inf
        else:
            settle_best(_FlooredGains(self, sums, rss), 0, 2 * gains.BOUND_ERROR)
        top = np.argmax(self._bounds, keepdims=True) if len(self._bounds) else None
        if top is None or self._bounds[top[0]] == -np.inf:
            return np.zeros(0, dtype=np.int64)
        reached = float(min(self._exact(sums, top, rss)[0], self._bounds[top[0]]))
        return np.flatnonzero(self._bounds >= np.float32(reached - gains.BOUND_ERROR * (1 + abs(reached))))

    def _best(self, sums: Floats, rss: float) -> Offer:
        positions = self._contenders(sums, rss)
        return self._offer_of(positions, self._exact(sums, positions, rss))

    def _offer_of(self, positions: Indices, values: Floats) -> Offer:
        if not len(positions):
            return Offer(positions, values)
        # Other blocks may raise the bar, so the tie goes to some marker that beats all before it.
        beats_earlier = values > np.maximum.accumulate(np.append(-np.inf, values[:-1]))
        could_win = beats_earlier & (values >= values.max() - TIE)
        return Offer(self.design.store.stats.index[positions[could_win]], values[could_win])

    def leaders(self, count: int) -> "Candidates":
        """About `count` of the best markers, as a small problem on which to run the path ahead."""
        stride = max(count // 64, 1)
        sample = self._bounds[::stride]
        rank = min(count // stride, len(sample))
        positions = np.flatnonzero(self._bounds >= np.partition(sample, -rank)[-rank])
        if len(positions) > count:
            positions = np.sort(positions[np.argpartition(self._bounds[positions], -count)[-count:]])
        taken, own = self._pending()
        offset = np.where(np.isin(positions, own), -np.inf, self._offset[positions])
        state = [offset, (self._after if self._sweep else self._sums).take(positions, axis=1)]
        members = self._members + taken
        design = self.design.subset(positions, members if self.norms.is_plain else None)
        return Candidates(design, self.norms.take(positions), self.posterior, state, members)


class _FlooredGains:
    """The candidates' bounds, while some rest on a floor of xᵀPx."""

    def __init__(self, candidates: Candidates, sums: Floats, rss: float) -> None:
        self._of, self._sums, self._rss, self.values = candidates, sums, rss, candidates._bounds
        self._bar()

    @property
    def is_exact(self) -> Mask:
        return self._of.norms.is_exact

    def _bar(self) -> None:
        """The markers that have just joined; and without a penalty, those that are collinear with the model."""
        self.values[self._of._pending()[1]] = -np.inf
        if not self._of.posterior.terms[-1].penalty:
            is_collinear = self._sums[-1] + self._of.norms.values <= self._of.design.collinear_norm
            self.values[is_collinear & self.is_exact] = -np.inf

    def settle(self, doubts: Indices, bars: Floats) -> None:
        self._of.norms.settle(doubts[:SETTLED_AT_ONCE])
        self._of._bound(self._sums, self._rss)
        self._bar()
