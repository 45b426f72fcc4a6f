"""The path loop: add the most probable marker, until the rule has seen enough."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bits_cli.arrays import Array, Floats, Indices
from bits_cli.genotypes.products import LANES
from bits_cli.model.design import WIDEST_PASS, Column
from bits_cli.model.path.candidates import Move, Offer
from bits_cli.model.path.fit import FitState, GrowingFit
from bits_cli.model.path.leaders import Leaders
from bits_cli.model.path.least_squares import OrderedLeastSquares
from bits_cli.model.path.marker_block import Markers, standardised_columns
from bits_cli.model.path.stopping import EXACT_FIT, RULES, Evidence
from bits_cli.model.polygenic.spectrum import Whitening
from bits_cli.model.priors import Posterior

SIZE_CAP = "size cap"
NO_MARKERS_LEFT = "no markers left"
FIT_IS_EXACT = "exact fit"
NO_FREEDOM_LEFT = "no degrees of freedom left"

Plan = list[tuple[Move, list[FitState]]]


@dataclass(frozen=True)
class Problem:
    markers: Markers
    basis: Floats  # Orthonormal rows that span the intercept and the covariates.
    y: Floats  # With the basis projected out.
    p: int
    whitening: Whitening = field(default_factory=Whitening)

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def df(self) -> int:
        return self.n - len(self.basis)

    def least_squares(self, indices: Indices) -> OrderedLeastSquares:
        columns = standardised_columns(self.markers, indices, self.basis)
        return OrderedLeastSquares(self.whitening.apply(columns), self.whitening.apply(self.y))


@dataclass(frozen=True)
class Path:
    indices: Indices  # Every step taken, including those past the stop.
    log_posteriors: Floats  # From step 0.
    explained: Floats  # From step 0.
    effects: Floats  # Of the kept markers, standardised.
    reason: str

    @property
    def kept(self) -> Indices:
        return self.indices[: len(self.effects)]


def apply_rule(problem: Problem, rule: str, indices: Indices, log_posteriors: Floats) -> int | None:
    evidence = Evidence(
        len(indices),
        log_posteriors,
        lambda: problem.least_squares(indices[: problem.df // 2]).rss,
        problem.n,
        problem.p,
        problem.df,
    )
    return RULES[rule].choose(evidence)


def stop_reason(rule: str, size: int | None, ran_out: str) -> str:
    return rule if size is not None or (rule == "size" and ran_out == SIZE_CAP) else ran_out


class Walk:
    """One path in the making."""

    def __init__(self, problem: Problem, posterior: Posterior, rule: str, cap: int) -> None:
        self._problem, self._posterior, self._rule = problem, posterior, rule
        self.limit = min(RULES[rule].horizon(cap, problem.df), problem.p)
        self._is_limited_by = SIZE_CAP if self.limit < problem.p or rule == "size" else NO_MARKERS_LEFT
        self._is_least_squares = posterior.terms[0].penalty == 0
        if self._is_least_squares and self.limit >= problem.df:
            self.limit, self._is_limited_by = problem.df - 1, NO_FREEDOM_LEFT
        self._y = problem.whitening.apply(problem.y)
        self._fits = [GrowingFit(self._y, term.penalty, self.limit) for term in posterior.terms]
        self._states = [fit.empty for fit in self._fits]
        self._total = self._states[0].rss
        self._depth = LANES
        self.indices: list[int] = []
        self._log_posteriors = [0.0]
        self._explained = [0.0]

    def run(self, on_step: Callable[["Walk"], None] | None = None, saved: dict[str, Array] | None = None) -> Path:
        markers = self._problem.markers
        offer = self._take_up(saved) if saved else self._begin()
        plan: Plan = []
        while len(self.indices) < self.limit:
            winner = offer.winner()
            if winner is None:
                return self._finish(NO_MARKERS_LEFT)
            leaders = None
            if not plan or plan[0][0].column.index != winner[0]:
                self._depth = max(self._depth - len(plan) // 2, LANES) if plan else 2 * self._depth
                leaders = markers.leaders()
                column = leaders.column(winner[0]) or markers.columns(np.array([winner[0]]))[0]
                plan = [self._move(self._states, column, winner[1])]
            if path := self._record(*plan[0]):
                return path
            if leaders:
                self._look_ahead(plan, leaders)
            taken, offer = markers.advance([move for move, _ in plan])
            for move, states in plan[1:taken]:
                if path := self._record(move, states):
                    return path
            del plan[:taken]
            if on_step:
                on_step(self)
        return self._finish(self._is_limited_by)

    def _begin(self) -> Offer:
        whitening = self._problem.whitening
        return self._problem.markers.begin(self._posterior, whitening.transposed(self._y), self._rss(), whitening.ratio)

    def _rss(self, states: list[FitState] | None = None) -> float:
        return self._posterior.ranking_rss((states or self._states)[0].rss, self._total)

    def _fits_exactly(self, states: list[FitState]) -> bool:
        return self._is_least_squares and states[0].rss <= EXACT_FIT * self._total

    def _move(self, states: list[FitState], column: Column, gain: float) -> tuple[Move, list[FitState]]:
        x = self._problem.whitening.apply(column.standardised(self._problem.basis))
        extended = [fit.extend(state, x) for fit, state in zip(self._fits, states, strict=True)]
        after = [state for state, _ in extended]
        return Move(column, [direction for _, direction in extended], self._rss(after), gain), after

    def _log_value(self, states: list[FitState]) -> float:
        log_dets = [state.log_det for state in states]
        return float(self._posterior.log_value(states[0].size, log_dets, states[0].rss / self._total))

    def _record(self, move: Move, states: list[FitState]) -> Path | None:
        """Gives the path, if this move ends it."""
        self.indices.append(move.column.index)
        self._states = states
        weights = self._posterior.log_weights
        log_weight = sum(weights.get(index, 0.0) for index in self.indices) if weights else 0.0
        self._log_posteriors.append(self._log_value(states) + log_weight)
        self._explained.append(1 - states[0].rss / self._total)
        if self._fits_exactly(states):
            return self._finish(FIT_IS_EXACT)
        is_over = RULES[self._rule].has_seen_enough(self._log_posteriors) or len(self.indices) == self.limit
        return self._finish(self._is_limited_by) if is_over else None

    def _look_ahead(self, plan: Plan, leaders: Leaders) -> None:
        """Guess the next moves by running the path on the leaders alone."""
        self._depth = min(self._depth, WIDEST_PASS)
        while len(plan) < min(self._depth, self.limit - len(self.indices)) and (guess := leaders.after(plan[-1][0])):
            states = plan[-1][1]
            following = self._move(states, *guess)
            values = [self._log_value(states), self._log_value(following[1])]
            if RULES[self._rule].has_seen_enough(values) or self._fits_exactly(following[1]):
                return
            plan.append(following)

    def _finish(self, ran_out: str) -> Path:
        indices, log_posteriors = np.array(self.indices, dtype=np.int64), np.array(self._log_posteriors)
        size = apply_rule(self._problem, self._rule, indices, log_posteriors)
        effects = self._fits[0].effects(len(indices) if size is None else size)
        reason = stop_reason(self._rule, size, ran_out)
        return Path(indices, log_posteriors, np.array(self._explained), effects, reason)

    def save(self) -> dict[str, Array]:
        """All that `run` needs to go on from here."""
        groups: dict[str, list[Array]] = {
            "walk": [np.array(self.indices), np.array(self._log_posteriors), np.array(self._explained)],
            "markers": self._problem.markers.path_state(),
        }
        for number, (fit, state) in enumerate(zip(self._fits, self._states, strict=True)):
            groups[f"fit{number}"] = fit.save(state)
        return {f"{name}.{at}": array for name, group in groups.items() for at, array in enumerate(group)}

    def _take_up(self, saved: dict[str, Array]) -> Offer:
        def group(name: str) -> list[Array]:
            # Popped, so that each saved array is freed once it has been copied.
            return [saved.pop(key) for key in sorted(saved) if key.startswith(f"{name}.")]

        self.indices, self._log_posteriors, self._explained = (array.tolist() for array in group("walk"))
        self._states = [fit.restore(group(f"fit{number}")) for number, fit in enumerate(self._fits)]
        markers, ratio = self._problem.markers, self._problem.whitening.ratio
        return markers.take_up(self._posterior, group("markers"), self.indices, self._rss(), ratio)
