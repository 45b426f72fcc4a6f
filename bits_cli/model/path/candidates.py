"""What a path knows about every marker that it might add: a and d of the method.

Nothing here links one marker to another, so any block of markers can have its own `Candidates`.
"""

from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices, locate
from bits_cli.genotypes.products import LANES
from bits_cli.model.design import Column, Design
from bits_cli.model.path.fit import Direction
from bits_cli.model.path.gains import apply_step, bound_gains
from bits_cli.model.priors import TIE, Posterior
from bits_cli.runtime.threads import share_range

_STRETCH = 2**17  # Markers whose a and d stay in the CPU's cache from the update to the bound.
_BOUND_ERROR = 1e-4  # Of the single-precision bounds, absolute and relative.


@dataclass(frozen=True)
class Move:
    """The addition of one marker."""

    column: Column
    directions: list[Direction]  # One for each term of the posterior.
    ranking_rss: float  # After the addition.


@dataclass(frozen=True)
class Offer:
    """The markers of a block that could win the step, in input order."""

    indices: Indices
    gains: Floats

    def winner(self) -> int | None:
        if not len(self.indices):
            return None
        return int(self.indices[np.argmax(self.gains >= self.gains.max() - TIE)])


def log_weights_of(design: Design, log_weights: dict[int, float] | None) -> Floats:
    """For every marker; −∞ for one that the covariates explain."""
    offset = np.where(design.usable(), 0, -np.inf)
    if log_weights:
        found, positions = locate(np.array(list(log_weights)), design.store.stats.index)
        offset[positions] += np.array(list(log_weights.values()))[found]
    return offset


class Candidates:
    def __init__(self, design: Design, posterior: Posterior, state: list[Floats], members: list[int]) -> None:
        """`state` is each marker's log weight (−∞ if barred), its a, and its d for each term."""
        self.design = design
        self.posterior = posterior
        self.state = state
        self._offset, self._a, *self._d = state
        self._members = members
        self._bounds = np.empty(len(self._a), dtype=np.float32)
        self._etas = np.empty((LANES, len(self._a)))
        self._prepared: list[tuple[int, Floats]] = []
        self._terms = posterior.terms
        self._barred = [0.0 if term.penalty else design.collinear_norm for term in self._terms]
        self._floors = [term.penalty or design.collinear_norm for term in self._terms]

    def advance(self, plan: list[Move]) -> Offer:
        """Make the first move. The others are guesses at what follows, worth preparing in the same pass."""
        move = plan[0]
        if not self._prepared or self._prepared[0][0] != move.column.index:
            self._prepare(plan)
        _, etas = self._prepared.pop(0)
        self._members.append(move.column.index)
        self._offset[locate(np.array([move.column.index]), self.design.store.stats.index)[1]] = -np.inf

        def update(start: int, stop: int) -> None:
            for low in range(start, stop, _STRETCH):
                part = slice(low, min(low + _STRETCH, stop))
                for number, floor in enumerate(self._floors):
                    loading = 0.0 if number else move.directions[0].loading
                    apply_step(etas[number, part], loading, floor, self._a[part], self._d[number][part])
                self._bound(part, move.ranking_rss)

        share_range(self.design.store.threads, len(self._a), update)
        return self._best(move.ranking_rss)

    def offer(self, rss: float) -> Offer:
        self._bound(slice(None), rss)
        return self._best(rss)

    def _prepare(self, plan: list[Move]) -> None:
        etas = self._etas[: len(plan) * len(self._terms)]
        self._find_etas(plan, etas)
        by_move = etas.reshape(len(plan), len(self._terms), len(self._a))
        self._prepared = [(move.column.index, rows) for move, rows in zip(plan, by_move, strict=True)]

    def _find_etas(self, plan: list[Move], etas: Floats) -> None:
        design = self.design
        directions = [direction for move in plan for direction in move.directions]
        members = self._members + [move.column.index for move in plan]
        worth_caching = len(members) <= design.break_even
        if worth_caching and design.fetch(members, [move.column for move in plan]):
            weights = np.zeros((len(directions), len(members)))
            for row, direction in zip(weights, directions, strict=True):
                row[: len(direction.weights)] = direction.weights
            design.combine(members, weights, etas)
        else:
            design.multiply(np.array([direction.vector for direction in directions]), etas)

    def _d_of(self, number: int, part: slice | Indices) -> Floats:
        return self._d[number][part]

    def _bound(self, part: slice, rss: float) -> None:
        a, offset, half_df = self._a[part], self._offset[part], self.posterior.df / 2
        for number, term in enumerate(self._terms):
            if number:  # A later term adds its determinant, and nothing for the fit.
                offset, half_df = self._bounds[part].astype(np.float64), 0.0
            d = self._d_of(number, part)
            bound_gains(a, d, offset, term.power, self._barred[number], rss, half_df, self._bounds[part])

    def _exact(self, positions: Indices, rss: float) -> Floats:
        d = [self._d_of(number, positions) for number in range(len(self._terms))]
        return self._offset[positions] + self.posterior.gains(self._a[positions], d, rss)

    def _contenders(self, rss: float) -> Indices:
        top = np.argmax(self._bounds, keepdims=True) if len(self._bounds) else None
        if top is None or self._bounds[top[0]] == -np.inf:
            return np.zeros(0, dtype=np.int64)
        reached = float(min(self._exact(top, rss)[0], self._bounds[top[0]]))
        return np.flatnonzero(self._bounds >= np.float32(reached - _BOUND_ERROR * (1 + abs(reached))))

    def _best(self, rss: float) -> Offer:
        positions = self._contenders(rss)
        if not len(positions):
            return Offer(positions, np.zeros(0))
        gains = self._exact(positions, rss)
        # Other blocks may raise the bar, so the tie goes to some marker that beats all before it.
        beats_earlier = gains > np.maximum.accumulate(np.append(-np.inf, gains[:-1]))
        could_win = beats_earlier & (gains >= gains.max() - TIE)
        return Offer(self.design.store.stats.index[positions[could_win]], gains[could_win])

    def leaders(self, count: int) -> "Candidates":
        """About `count` of the best markers, as a small problem on which to run the path ahead."""
        stride = max(count // 64, 1)
        sample = self._bounds[::stride]
        rank = min(count // stride, len(sample))
        positions = np.flatnonzero(self._bounds >= np.partition(sample, -rank)[-rank])
        if len(positions) > count:
            positions = np.sort(positions[np.argpartition(self._bounds[positions], -count)[-count:]])
        return self._among(positions)

    def _among(self, positions: Indices) -> "Candidates":
        return Candidates(*self._parts_for(positions))

    def _parts_for(self, positions: Indices) -> tuple[Design, Posterior, list[Floats], list[int]]:
        state = [part[positions] for part in self.state]
        return self.design.subset(positions), self.posterior, state, list(self._members)
