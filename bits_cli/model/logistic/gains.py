"""What each marker would add to a logistic model: a bound for all, closer ones for some, and the truth for a few.

The bounds allow for the skew of rare markers and rare cases. They are estimates with a margin, and not proofs.
"""

from functools import cached_property

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask, slices
from bits_cli.genotypes.store import Store
from bits_cli.model.logistic.lines import move_along
from bits_cli.model.logistic.mode import Mode, chance_of
from bits_cli.model.logistic.summits import bound_summits
from bits_cli.model.path.gains import rough_log
from bits_cli.runtime.jit import kernel
from bits_cli.runtime.threads import map_threads

LOOSE, CLOSE, TIGHT, EXACT = range(4)  # How well a gain is known.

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
        self.stages = np.full(len(reach), LOOSE)
        self._threads = store.threads if mode.rows.size > _LEAST_SHARED else 1
        self._of_twins: dict[bytes, float] = {}

    @property
    def is_exact(self) -> Mask:
        return self.stages == EXACT

    def settle(self, places: Indices, bars: Floats | None = None) -> None:
        """Take those that are least known one stage further. A gain that is below its bar may keep a wide bound."""
        if (stage := self.stages[places].min(initial=EXACT)) == EXACT:
            return
        own = self.stages[places] == stage
        places, lowest = places[own], np.full(own.sum(), -np.inf) if bars is None else bars[own]

        def bound(span: slice) -> Floats:
            return self._closer(places[span]) if stage == LOOSE else self._tight(places[span], lowest[span])

        if stage == TIGHT:
            self.values[places] = map_threads(self._threads, self._exact, places.tolist())
        else:
            size = min(2**17 // self._store.sample_count, -(-len(places) // self._store.threads))
            bounds = map_threads(self._store.threads, bound, slices(len(places), size))
            self.values[places] = np.fmin(self.values[places], np.concatenate(bounds))
        self.stages[places] += 1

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

    @cached_property
    def _prior(self) -> Floats:
        """As `bound_summits` takes it."""
        mode, root = self._mode, self._mode.inverse_root
        prior = np.zeros((len(root) + 2, len(root) + 1))
        prior[:-2, :-1], prior[-2, -1] = (root * mode.precisions) @ root.T, self._precision
        prior[-1, :-1] = root @ (mode.precisions * mode.coefficients)
        return prior

    def _tight(self, places: Indices, bars: Floats) -> Floats:
        (chances, signs, _, whitened), x = self._single, standardised(self._store, places)
        x -= np.median(x[:, :: x.shape[1] // 64 + 1], axis=1, keepdims=True)  # So that separation cancels no digits.
        rows, bounds = np.vstack([whitened, whitened[:1]]), np.empty(len(x))
        bound_summits(x, rows, signs, chances, self._prior, bars - _LEAST_MARGIN, bounds)
        return bounds + _LEAST_MARGIN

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
        after -= weights
        bent = np.square(after) @ (mode.leverages / np.maximum(mode.weights, 1e-20)).astype(np.float32)
        # Where a marker separates, the climb goes on, and the determinant falls until only the prior is left.
        ahead, moved = np.abs(slope) / d * reach, np.abs(effects) * reach
        spread = np.log1p((d / precision - 1) * np.maximum(1 - 1.5 * ahead, 0))
        estimate = rise + (left - spread - after @ mode.leverages.astype(np.float32)) / 2
        margin = np.minimum(ahead, 1) + 2 * left + (np.sqrt(left) + bent + np.abs(np.log(d / before))) / 2
        return np.where(moved < _FURTHEST, estimate + margin + moved**4 / 4 + _LEAST_MARGIN, np.inf)
