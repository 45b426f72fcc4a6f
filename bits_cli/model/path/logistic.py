"""The path's candidates for cases and controls.

One product gives every marker's score. Its information is guessed from the linear model's d, which `Candidates`
keeps anyway, and only the markers that could win on that guess are looked at more closely.
"""

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.genotypes.store import ROUGH_STEPS
from bits_cli.model.design import Design, intercept_basis
from bits_cli.model.logistic.baseline import precision_of
from bits_cli.model.logistic.gains import LogisticGains, bound_gains, weighted_norms
from bits_cli.model.logistic.mode import Mode
from bits_cli.model.path.candidates import Candidates, Move, Offer
from bits_cli.model.priors import TIE, Posterior
from bits_cli.runtime.threads import share_range

ALL_LOOKED_AT_UP_TO = 2e9  # Samples × markers × coefficients: a few hundredths of a second.
_SHORTLIST = 2048
_SENTINELS = 128  # Markers spread over the block, which show how far the guess is off.
_MARGIN = 0.9
_ROUNDING = 3  # Six standard deviations of a sum of random roundings, each of at most half a step.
_DRIFT = 0.3  # Of the weights, relatively, before the markers' weighted norms are found again.
_CLOSER_AT_ONCE, _EXACT_AT_ONCE = 64, 2


class LogisticCandidates(Candidates):
    def __init__(
        self, design: Design, posterior: Posterior, state: list[Floats], members: list[int], mode: Mode
    ) -> None:
        super().__init__(design, posterior, state, members)
        self._mode, self._precision = mode, precision_of(posterior.terms[0].penalty, mode)
        self._reach = design.store.reach()
        self._weighed: tuple[Floats, Floats] | None = None
        self._ratio = 1.0

    def advance(self, plan: list[Move]) -> tuple[int, Offer]:
        x = plan[0].column.standardised(intercept_basis(self.design.store.sample_count))
        self._mode = self._mode.joined(x[None], self._precision, plan[0].coefficients)
        return super().advance(plan[:1])

    def _best(self, sums: Floats, rss: float) -> Offer:
        store, mode, offset = self.design.store, self._mode, self._offset.copy()
        offset[self._pending()[1]] = -np.inf
        if mode.rows.size * len(offset) <= ALL_LOOKED_AT_UP_TO or len(offset) <= _SENTINELS:
            positions = np.arange(len(offset))
            return self._offer_of(positions, _sharpen(LogisticGains(store, self._reach, mode, self._precision), offset))
        rounding = _ROUNDING * np.ptp(mode.residual) / ROUGH_STEPS * np.sqrt(store.sample_count)
        score = np.abs(store.rough_product(mode.residual)) * store.stats.scale + rounding
        guess = self._guess_information(sums)
        sentinels = np.linspace(0, len(offset) - 1, _SENTINELS).astype(np.int64)
        bounds, ratio = self._bounds_of(score, guess, offset), self._ratio
        sample = np.sort(bounds[:: max(len(bounds) // (16 * _SHORTLIST), 1)])
        least = sample[-min(_SHORTLIST * len(sample) // len(bounds), len(sample))]
        positions = np.union1d(sentinels, np.flatnonzero(bounds > least))
        values, best, is_open = np.full(len(offset), -np.inf), -np.inf, offset > -np.inf
        while len(positions):
            batch = positions if len(sentinels) else positions[: max(2**24 // store.sample_count, _SHORTLIST)]
            gains = LogisticGains(store.subset(batch), self._reach[batch], mode, self._precision)
            values[batch], is_open[batch] = _sharpen(gains, offset[batch], best), False
            if len(sentinels):
                found = gains.information[np.searchsorted(batch, sentinels)]
                ratios = (found + self._precision) / (guess[sentinels] + self._precision)
                self._ratio, sentinels = min(float(ratios.min()), 1.0), sentinels[:0]
                bounds = self._bounds_of(score, guess, offset) if self._ratio < 0.98 * ratio else bounds
            best = max(best, values[batch].max())
            positions = np.flatnonzero(is_open & (bounds >= best))
        positions = np.flatnonzero(values > -np.inf)
        return self._offer_of(positions, values[positions])

    def _bounds_of(self, score: Floats, guess: Floats, offset: Floats) -> Floats:
        bounds = np.empty(len(offset))

        def bound(start: int, stop: int) -> None:
            own = slice(start, stop)
            bound_gains(score[own], _MARGIN * self._ratio * guess[own], self._reach[own], self._precision, bounds[own])
            bounds[own] += offset[own]

        share_range(self.design.store.threads, len(offset), bound)
        return bounds

    def _guess_information(self, sums: Floats) -> Floats:
        weights, store = self._mode.weights, self.design.store
        if self._weighed is None or _drift(self._weighed[0], weights) > _DRIFT:
            self._weighed = weights, weighted_norms(store, weights, roughly=True)
        left = np.maximum(sums[1] + self.design.norms - self.posterior.terms[0].penalty, 0)
        return left * self._weighed[1] / (store.sample_count - 1)

    def _offer_of(self, positions: Indices, values: Floats) -> Offer:
        is_known = values > -np.inf
        return super()._offer_of(positions[is_known], values[is_known])


def _drift(before: Floats, weights: Floats) -> float:
    return float(np.sqrt(np.sum(np.square(weights - before) / np.maximum(before, 1e-300)) / before.sum()))


def _sharpen(gains: LogisticGains, offset: Floats, best: float = -np.inf) -> Floats:
    """The exact gain of each marker that could be the best, and −∞ for the others."""
    while True:
        values = gains.values + offset
        best = max(best, values[gains.is_exact].max(initial=-np.inf))
        doubts = np.flatnonzero(~gains.is_exact & (values >= best - TIE) & (values > -np.inf))
        if not len(doubts):
            return np.where(gains.is_exact, values, -np.inf)
        doubts = doubts[np.argsort(-values[doubts])]
        is_close = gains.is_close[doubts]
        gains.settle(doubts[is_close][:_EXACT_AT_ONCE] if is_close[0] else doubts[~is_close][:_CLOSER_AT_ONCE])
