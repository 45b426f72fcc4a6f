"""What each marker would add to a logistic model: a bound for all, a closer one for some, and the truth for a few.

The bounds allow for the skew of rare markers and rare cases. They are estimates with a margin, and not proofs.
"""

from functools import cached_property

import numpy as np

from bits_cli.arrays import Floats, Indices, row_blocks, slices
from bits_cli.genotypes.store import Store
from bits_cli.model.logistic.lines import move_along
from bits_cli.model.logistic.mode import Mode, chance_of
from bits_cli.model.path.gains import rough_log
from bits_cli.runtime.jit import kernel
from bits_cli.runtime.threads import map_threads

_LEAST_MARGIN = 0.02
_LEAST_SHARED = 100_000  # Values in a model's rows. With fewer, threads mostly wait for Python's lock.
_FURTHEST = 1.2  # Log odds. Once a sample has moved further, the line says little about the mode.


def standardised(store: Store, positions: Indices) -> Floats:
    columns = store.columns(positions)
    columns -= store.stats.centre[positions, None]
    columns *= store.stats.scale[positions, None]
    return columns


def products(store: Store, vectors: Floats) -> Floats:
    """Of the standardised markers, with nothing but their means taken out."""
    out = np.empty((len(vectors), len(store.stats.index)))
    store.multiply(vectors - vectors.mean(axis=1, keepdims=True), out)
    out *= store.stats.scale
    return out


def weighted_norms(store: Store, weights: Floats, roughly: bool = False) -> Floats:
    return np.maximum(store.squares(weights, roughly), 0) * np.square(store.stats.scale)


def score_and_information(store: Store, mode: Mode) -> tuple[Floats, Floats]:
    """Each marker's xᵀ(y − μ), and the part of its xᵀWx that the model leaves."""
    vectors, left = np.vstack([mode.residual, mode.whitened * mode.weights]), weighted_norms(store, mode.weights)
    for span in slices(len(vectors), store.lanes):
        found = products(store, vectors[span])
        if not span.start:
            score, found = found[0].copy(), found[1:]
        left -= np.einsum("vp,vp->p", found, found)
    return score, np.maximum(left, 0)


@kernel
def bound_gains(score: Floats, information: Floats, reach: Floats, precision: float, out: Floats) -> None:
    """A weight changes by at most the factor exp(u) when a marker moves a sample's log odds by u."""
    for marker in range(len(out)):
        d = information[marker] + precision
        effect = abs(score[marker]) / d
        u = effect * reach[marker]
        skew = min(1 + u / 3 + 2 * u * u / 3, 2 + 0.25 * rough_log(1 + u))
        spread = rough_log(1 + information[marker] * max(1 - 1.5 * u, 0.0) / precision)
        out[marker] = (skew * effect * effect * d - spread + min(u, 5.0)) / 2 + _LEAST_MARGIN


class LogisticGains:
    def __init__(self, store: Store, reach: Floats, mode: Mode, precision: float) -> None:
        self._store, self._reach, self._mode, self._precision = store, reach, mode, precision
        self._score, self.information = score_and_information(store, mode)
        self.values = np.empty(len(reach))
        bound_gains(self._score, self.information, reach, precision, self.values)
        self.is_close, self.is_exact = np.zeros((2, len(reach)), dtype=bool)
        self._threads = store.threads if mode.rows.size > _LEAST_SHARED else 1
        self._of_twins: dict[bytes, float] = {}

    def settle(self, places: Indices) -> None:
        """Bound them more closely, or make them exact if that has been done for all."""
        if not len(loose := places[~self.is_close[places]]):
            inexact = places[~self.is_exact[places]]
            self.values[inexact] = map_threads(self._threads, self._exact, inexact.tolist())
            self.is_exact[inexact] = True
        parts = [loose[span] for span in row_blocks(len(loose), self._store.sample_count, 2**17)]
        for part, bounds in zip(parts, map_threads(self._store.threads, self._closer, parts), strict=True):
            self.values[part] = np.fmin(self.values[part], bounds)
        self.is_close[loose] = True

    def _exact(self, place: int) -> float:
        [x] = standardised(self._store, np.array([place]))
        key = (x * np.sign(x[np.argmax(x != 0)]) + 0.0).astype(np.float32).tobytes()
        if (gain := self._of_twins.get(key)) is None:
            if len(self._of_twins) * len(key) > 2**24:
                self._of_twins.clear()
            gain = self._mode.extended(x, self._precision).log_marginal - self._mode.log_marginal
        return self._of_twins.setdefault(key, gain)

    @cached_property
    def _single(self) -> list[Floats]:
        """Single precision is close enough for a bound, and several times as fast."""
        mode = self._mode
        chances = chance_of(np.outer([1, -1], mode.linear * mode.signs))
        return [part.astype(np.float32) for part in (chances, mode.signs, mode.weights, mode.whitened)]

    def _closer(self, places: Indices) -> Floats:
        """Climb along the line on which the model's own coefficients make way, and allow for what that leaves out."""
        mode, precision, (chances, signs, weights, whitened) = self._mode, self._precision, self._single
        x = standardised(self._store, places).astype(np.float32)
        overlaps = (x * weights) @ whitened.T
        x -= overlaps @ whitened
        shifts = overlaps @ mode.inverse_root
        pull = shifts @ (mode.precisions * mode.coefficients)
        stiffness = precision + np.square(shifts) @ mode.precisions
        before, reach = self.information[places] + precision, np.abs(x).max(axis=1) + 1e-30
        slope, d, effects = self._score[places], before, np.zeros(len(x))
        residuals, after, sums = np.empty_like(x), np.empty_like(x), np.empty((3, len(x)))
        for _ in range(2):
            effects = effects + np.sign(slope) * np.log1p(np.abs(slope) / d * reach) / reach
            move_along(x, effects, signs, chances, residuals, after, sums)
            slope, d = sums[1] + pull - effects * stiffness, sums[2] + stiffness
        rise = sums[0] + effects * (pull - effects * stiffness / 2)
        pulls = mode.precisions * (mode.coefficients - effects[:, None] * shifts)
        left = np.square(residuals @ whitened.T - pulls @ mode.inverse_root.T).sum(axis=1) + slope * slope / d
        bent = np.square(after) @ (mode.leverages / np.maximum(mode.weights, 1e-20)).astype(np.float32)
        # Where a marker separates, the climb goes on, and the determinant falls until only the prior is left.
        ahead, moved = np.abs(slope) / d * reach, np.abs(effects) * reach
        spread = np.log1p((d / precision - 1) * np.maximum(1 - 1.5 * ahead, 0))
        estimate = rise + (left - spread - after @ mode.leverages.astype(np.float32)) / 2
        margin = np.minimum(ahead, 1) + 2 * left + (np.sqrt(left) + bent + np.abs(np.log(d / before))) / 2
        return np.where(moved < _FURTHEST, estimate + margin + moved**4 / 4 + _LEAST_MARGIN, np.inf)
