"""The tails of a score, where the normal distribution makes them too light (Daniels, 1954).

If a score of z has the cumulant-generating function K, and K′(t) = z, then it is as rare as a χ² of 2(tz − K(t)).
"""

import numpy as np

from bits_cli.arrays import Array, Floats, Mask
from bits_cli.model.logistic.mode import Mode, likelihood_at

_RESIDUAL_BINS = 256  # Each is a few hundredths of a standard deviation wide, which loses no variance that matters.
_OWN_RESIDUAL_BINS = 48
_VALUE_BINS = 17  # Hard calls of up to eight copies each get their own, and the mean of the missing ones another.
_TILTS = np.sinh(np.linspace(-8, 8, 400)) / 20  # Dense near 0, where nearly all samples are; and out to 75.
_HALVINGS = 14  # They leave t within 0.03%, and the χ², which is at its maximum there, within 1e-7.
_LEAST_SHARE = 0.25  # Of a rescaled score. Nearer to 0, every tail looks normal.


class EmpiricalTails:
    """K(t) = Σ_g n_g log M(t·x_g), for a marker with n_g samples of the value x_g, centred and of unit length.

    M is the moment-generating function of the n standardised residuals (Bi and others, 2020).
    """

    def __init__(self, residuals: Floats) -> None:
        values, counts = (own[0] for own in _binned(residuals[None], _RESIDUAL_BINS))
        exponents = np.outer(_TILTS, values * np.sqrt(len(residuals)))
        highest = exponents.max(axis=1)
        terms = np.exp(exponents - highest[:, None]) * counts / len(residuals)
        # Both are 1 everywhere for normal residuals, and so are smooth enough to interpolate.
        self._log_m = 2 * (np.log(terms.sum(axis=1)) + highest) / np.square(_TILTS)
        self._slope = (terms * exponents).sum(axis=1) / terms.sum(axis=1) / np.square(_TILTS)

    def _log_m_at(self, tilts: Floats) -> Floats:
        """2 log M(t)/t²."""
        return np.interp(tilts, _TILTS, self._log_m)

    def _slope_at(self, tilts: Floats) -> Floats:
        """(log M)′(t)/t."""
        return np.interp(tilts, _TILTS, self._slope)

    def __call__(self, x: Floats, z: Floats) -> Floats:
        """The χ² of each row of `x`, if it is less than z²."""
        values, counts = _binned(x * np.sign(z)[:, None], _VALUE_BINS)
        z, weights = np.abs(z), counts * np.square(values)
        tilt, factor = z / 16, 8.0  # Bisection on the log scale, from z/1024 to 4z.
        for _ in range(_HALVINGS):
            slope = tilt * (weights * self._slope_at(tilt[:, None] * values)).sum(axis=1)
            tilt, factor = np.where(slope < z, tilt * factor, tilt / factor), np.sqrt(factor)
        cumulant = tilt**2 * (weights * self._log_m_at(tilt[:, None] * values)).sum(axis=1)
        return np.clip(2 * tilt * z - cumulant, 0, z * z)


class OwnTails(EmpiricalTails):
    """The same when each of m markers has residuals of its own, (m, n), so that a table of M would not pay."""

    def __init__(self, residuals: Floats, is_counted: Mask) -> None:
        values, counts = _binned(residuals, _OWN_RESIDUAL_BINS, is_counted)
        totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        self._values, self._shares = (values * np.sqrt(totals))[:, None], (counts / totals)[:, None] + 1e-300

    def _tilted(self, tilts: Floats) -> tuple[Floats, Floats, Floats]:
        tilts = np.copysign(np.maximum(np.abs(tilts), 1e-4), tilts)  # Nearer to 0, the ratios are only rounding.
        exponents = tilts[..., None] * self._values
        highest = exponents.max(axis=2)
        return tilts, highest, np.exp(exponents - highest[..., None]) * self._shares

    def _log_m_at(self, tilts: Floats) -> Floats:
        tilts, highest, terms = self._tilted(tilts)
        return 2 * (np.log(terms.sum(axis=2)) + highest) / np.square(tilts)

    def _slope_at(self, tilts: Floats) -> Floats:
        tilts, _, terms = self._tilted(tilts)
        return (terms * self._values).sum(axis=2) / terms.sum(axis=2) / tilts


def _binned(rows: Floats, bins: int, is_counted: Mask | None = None) -> tuple[Floats, Array]:
    """Each row's values, centred and of unit length, as the means of a few bins with their counts.

    A value that is not counted must be 0.
    """
    low, size = rows.min(axis=1, keepdims=True), len(rows) * bins
    step = np.maximum(rows.max(axis=1, keepdims=True) - low, 1e-300) / (bins - 1)
    cells = (((rows - low) / step + 0.5).astype(np.int64) + np.arange(0, size, bins)[:, None]).ravel()
    counted = None if is_counted is None else is_counted.ravel()
    counts, sums = (np.bincount(cells, weights, size).reshape(-1, bins) for weights in (counted, rows.ravel()))
    means = sums.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    used = np.argsort(counts == 0, axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max(initial=1)]
    counts, sums = (np.take_along_axis(own, used, 1) for own in (counts, sums))
    values = np.where(counts > 0, sums / np.maximum(counts, 1) - means, 0)
    return values / np.sqrt(np.maximum((counts * np.square(values)).sum(axis=1, keepdims=True), 1e-300)), counts


class BernoulliTails:
    """K(t) = Σᵢ log(1 − μᵢ + μᵢ exp(t·xᵢ)) − t·xᵀμ, with the model's rows regressed out of x (Dey and others, 2017).

    Under a kinship the score is first rescaled to the variance that it has given μ (Zhou and others, 2018).
    """

    def __init__(self, mode: Mode) -> None:
        self._mode = mode

    def _adjusted(self, x: Floats, z: Floats) -> tuple[Floats, Floats]:
        mode = self._mode
        x = x - (x * mode.weights) @ mode.whitened.T @ mode.whitened
        return x, z * np.sqrt(np.square(x) @ mode.weights)

    def __call__(self, x: Floats, z: Floats) -> Floats:
        """The χ² of each row of `x`, if it is less than z².

        Rescaling can take a rare marker's score beyond all that its carriers could give, where the tail ends. So
        the share of z² that is kept is found no further out than the observed score.
        """
        x, target = self._adjusted(x, z)
        share = np.clip(x @ self._mode.residual * target / np.maximum(target * target, 1e-300), _LEAST_SHARE, 1)
        return np.minimum(2 * self._solve(x, share * target)[0] / np.square(share), z * z)

    def log_p(self, x: Floats, z: Floats) -> Floats:
        """The chance of a score as far from 0 on either side, by Barndorff-Nielsen's formula."""
        from scipy import special

        (x, score), tails = self._adjusted(x, z), []
        for rate, standardised_tilt in (self._solve(x, target) for target in (score, -score)):
            root = np.sqrt(2 * np.maximum(rate, 1e-12))
            # Chernoff's bound serves at the edge of the range.
            tails.append(np.minimum(special.log_ndtr(-root - np.log(standardised_tilt / root) / root), -rate))
        return np.minimum(np.logaddexp(*tails), 0)

    def _solve(self, x: Floats, target: Floats) -> tuple[Floats, Floats]:
        """tz − K(t), and |t|√K″(t). A target beyond the score's range has no root, and ends with a huge rate."""
        mode, squares, reach = self._mode, np.square(x), np.abs(x).max(axis=1, initial=1e-300)
        excess, curvature = target - x @ mode.residual, squares @ mode.weights
        tilt, slope, rate, enough = np.zeros(len(x)), target.copy(), np.zeros(len(x)), 50 + target**2 / curvature
        own = np.arange(len(x))
        for _ in range(40):
            step = np.minimum(np.abs(slope[own]) / curvature[own] * reach[own], 1e6)
            tilt[own] += np.sign(slope[own]) * np.log1p(step) / reach[own]
            log_likelihood, residuals, weights = likelihood_at(mode.linear + tilt[own, None] * x[own], mode.signs)
            slope[own] = np.einsum("sn,sn->s", x[own], residuals) + excess[own]
            curvature[own] = np.maximum(np.einsum("sn,sn->s", squares[own], weights), 1e-200)
            rate[own] = log_likelihood - mode.log_likelihood + tilt[own] * excess[own]
            if not len(own := np.flatnonzero((slope * slope > 1e-8 * curvature) & (rate < enough))):
                break
        return np.maximum(rate, 0), np.abs(tilt) * np.sqrt(curvature)
