"""What each marker would add to a logistic model: a bound for all, closer ones for some, and the truth for a few.

The bounds allow for the skew of rare markers and rare cases. They are estimates with a margin, and not proofs.
"""

from functools import cached_property
from threading import get_ident

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask, slices
from bits_cli.genotypes.store import Store
from bits_cli.model.logistic.lines import move_along
from bits_cli.model.logistic.mode import Mode, expit
from bits_cli.model.logistic.mode_bounds import bound_modes
from bits_cli.model.path.gains import rough_log
from bits_cli.runtime.jit import kernel
from bits_cli.runtime.threads import map_threads

LOOSE, CLOSE, TIGHT, EXACT = range(4)  # How well a gain is known.

# The margins below are empirical: the tests hold each stage above the exact gain, with rare markers and few cases.
_LEAST_MARGIN = 0.02  # For rounding in single precision. It is 2% of the odds, so it costs few exact fits.
_FURTHEST = 1.2  # Log odds. A weight may then have changed threefold, and the line says little about the mode.
_MOST_SHRUNK, _STEADY_AHEAD, _STEADY_LEFT = 0.4, 0.25, 1.0  # Within these, the line serves however far it goes.
_FEWEST_CASES = 10  # With fewer, one marker can separate them all, and the first two bounds can fail.
# Falls with the cost of the stage. Or a quarter of those in doubt, once the bar is unlikely to rise.
_AT_ONCE = {LOOSE: 128, CLOSE: 4, TIGHT: 1}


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
    """A weight changes by at most the factor exp(u) when a marker moves a sample's log odds by u (Bach, 2010).

    If all weights fell that fast, ℓ would rise by 1 + u/3 + u²/6 + … times what its parabola says: `skew` has that
    series with a fourfold last term, and an empirical cap. `spread` is the determinant with weights lower by 1.5u,
    since the mode lies beyond the first step; and the model's own determinant is allowed to fall by u.
    """
    for marker in range(len(out)):
        d = information[marker] + precision
        effect = abs(score[marker]) / d
        u = effect * reach[marker]
        skew = min(1 + u / 3 + 2 * u * u / 3, 2 + 0.25 * rough_log(1 + u))
        spread = rough_log(1 + information[marker] * max(1 - 1.5 * u, 0.0) / precision)
        out[marker] = (skew * effect * effect * d - spread + min(u, 5.0)) / 2 + _LEAST_MARGIN


class LogisticGains:
    """L(γ + j) − L(γ) for p markers j, with L the Laplace approximation of `Mode`.

    Each value goes through the stages LOOSE, CLOSE and TIGHT, which bound it from above, to EXACT.
    """

    def __init__(self, store: Store, reach: Floats, mode: Mode, precision: float) -> None:
        self._store, self._reach, self._mode, self._precision = store, reach, mode, precision
        self._score, self.information = score_and_information(store, mode)
        self.values = np.empty(len(reach))
        bound_gains(self._score, self.information, reach, precision, self.values)
        self.stages = np.full(len(reach), LOOSE)
        if min(np.sum(mode.signs > 0), np.sum(mode.signs < 0)) < _FEWEST_CASES:
            self.values[:], self.stages[:] = 1e30, CLOSE  # Finite, so that a log weight of −∞ still bars a marker.
        self._rows_by_thread: dict[int, Floats] = {}
        self._of_twins: dict[bytes, float] = {}

    @property
    def is_exact(self) -> Mask:
        return self.stages == EXACT

    def settle(self, doubts: Indices, bars: Floats) -> None:
        # Until one gain is exact there is no bar, so the marker that is furthest on goes first.
        stages, has_bar = self.stages[doubts], bars[0] > -np.inf
        stage = stages[0] if has_bar else stages.max()
        own = np.flatnonzero(stages == stage)
        own = own[: max(_AT_ONCE[stage], len(own) // 4 if has_bar and stage < TIGHT else 0)]
        self.advance(stage, doubts[own], bars[own])

    def advance(self, stage: int, places: Indices, bars: Floats) -> None:
        """Take markers from this stage to the next."""

        def bound(span: slice) -> Floats:
            return self._closer(places[span]) if stage == LOOSE else self._tight(places[span], bars[span])

        if stage == TIGHT:
            self.values[places] = [self._exact(place) for place in places.tolist()]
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
        probabilities = expit(np.outer([1, -1], mode.linear * mode.signs))
        return [part.astype(np.float32) for part in (probabilities, mode.signs, mode.weights, mode.whitened)]

    @cached_property
    def _squares(self) -> Floats:
        """Times a change of the weights: the relative change of the Hessian, along its axes and along each row."""
        mode = self._mode
        rows = mode.rows - (mode.rows @ mode.weights / mode.weights.sum())[:, None]
        rows = np.square(rows) / (np.square(rows) @ mode.weights + mode.precisions + 1e-6)[:, None]
        return np.vstack([np.square(mode.whitened), rows]).astype(np.float32)

    @cached_property
    def _prior(self) -> Floats:
        """As `bound_modes` takes it."""
        mode, root = self._mode, self._mode.inverse_root
        prior = np.zeros((len(root) + 2, len(root) + 1))
        prior[:-2, :-1], prior[-2, -1] = (root * mode.precisions) @ root.T, self._precision
        prior[-1, :-1] = root @ (mode.precisions * mode.coefficients)
        return prior

    def _tight(self, places: Indices, bars: Floats) -> Floats:
        (probabilities, signs, _, whitened), x = self._single, standardised(self._store, places)
        x -= np.median(x[:, :: x.shape[1] // 64 + 1], axis=1, keepdims=True)  # So that separation cancels no digits.
        if (rows := self._rows_by_thread.get(get_ident())) is None:  # The kernel writes each marker below the model.
            rows = self._rows_by_thread[get_ident()] = np.vstack([whitened, whitened[:1]])
        bounds = np.empty(len(x))
        bound_modes(x, rows, signs, probabilities, self._prior, bars - _LEAST_MARGIN, bounds)
        return bounds + _LEAST_MARGIN

    def _closer(self, places: Indices) -> Floats:
        """Two damped Newton steps along the line on which the model's own coefficients make way.

        The margin has a term for each thing that this leaves out: the rest of the way (`ahead`), the gradient across
        the line (`left`), the second-order change of the determinant (`bent`), and the rest (`higher`).
        """
        mode, precision, (probabilities, signs, weights, whitened) = self._mode, self._precision, self._single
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
            move_along(x, effects, signs, probabilities, residuals, after, sums)
            slope, d = sums[1] + pull - effects * stiffness, sums[2] + stiffness
        rise = sums[0] + effects * (pull - effects * stiffness / 2)
        pulls = mode.precisions * (mode.coefficients - effects[:, None] * shifts)
        left = np.square(residuals @ whitened.T - pulls @ mode.inverse_root.T).sum(axis=1) + slope * slope / d
        after -= weights
        bent = np.square(after) @ (mode.leverages / np.maximum(mode.weights, 1e-20)).astype(np.float32)
        # Where a marker separates, the rise goes on, and the determinant falls until only the prior is left.
        ahead, moved = np.abs(slope) / d * reach, np.abs(effects) * reach
        spread = np.log1p((d / precision - 1) * np.maximum(1 - 1.5 * ahead, 0))
        estimate = rise + (left - spread - after @ mode.leverages.astype(np.float32)) / 2
        margin = np.minimum(ahead, 1) + 2 * left + (np.sqrt(left) + bent + np.abs(np.log(d / before))) / 2
        # With few cases most markers move far, but mostly samples without weight. The Hessian then hardly shrinks.
        shrunk = np.maximum(-(after @ self._squares.T).min(axis=1, initial=0), 1 - d / before)
        is_steady = (shrunk < _MOST_SHRUNK) & (ahead < _STEADY_AHEAD) & (left < _STEADY_LEFT)
        higher = np.minimum(np.where(moved < _FURTHEST, moved**4 / 4, np.inf), np.where(is_steady, bent / 4, np.inf))
        return estimate + margin + higher + 2 * _LEAST_MARGIN  # A twin of a member loses more digits.
