"""h and λ that make a given model most probable. For the empty model, h is that of REML."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.polygenic.spectrum import HIGHEST_SHARE, Spectrum, Whitening, ratio_of

_LEAST_PENALTY = 1e-4
_GRID = 12
_STEP = 2e-5


@dataclass(frozen=True)
class Variances:
    share: float  # h
    penalty: float  # λ


def maximise(function: Callable[[float], float], low: float, high: float) -> float:
    """A grid finds the highest of several peaks, and a maximum at either end."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(low, high, _GRID)
    values = [function(place) for place in grid]
    best = int(np.argmax(values))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    found = minimize_scalar(lambda place: -function(place), bounds=bounds, options={"xatol": 1e-6})
    if -found.fun < values[best] + 1e-10 and best in (0, _GRID - 1):
        return float(grid[best])
    if not low + _STEP < found.x < high - _STEP:
        return float(found.x)
    # At the very top, differences are rounding. A parabola through points further apart finds it more exactly.
    left, right = function(found.x - _STEP) + found.fun, function(found.x + _STEP) + found.fun
    return float(found.x + (_STEP / 2 * (left - right) / (left + right) if max(left, right) < 0 else 0))


def fit_variances(
    spectrum: Spectrum | None, y: Floats, x: Floats, df: int, share: float | None, penalty: float | None
) -> Variances:
    """`y` and the markers `x` are rotated. A share or penalty of None is fitted; λ is at most n/10."""

    def profile(share: float) -> tuple[float, float]:
        weights = Whitening(spectrum, ratio_of(share)).weights
        total, weighted = (weights * y) @ y, x * weights
        values, vectors = np.linalg.eigh(weighted @ x.T)
        values, explained = np.maximum(values, 0), np.square(weighted @ y @ vectors)

        def log_value(log_penalty: float) -> float:
            own = np.exp(log_penalty)
            rss = max(total - explained @ (1 / (values + own)), 1e-14 * total)
            return -(np.log1p(values / own).sum() + df * np.log(rss)) / 2

        best = np.log(penalty) if penalty else maximise(log_value, np.log(_LEAST_PENALTY), np.log(len(y) / 10))
        return log_value(best) + np.log(weights).sum() / 2, penalty or float(np.exp(best))

    if share is None:
        share = maximise(lambda share: profile(share)[0], 0, HIGHEST_SHARE) if spectrum else 0.0
    return Variances(share, profile(share)[1])


def reml_share(spectrum: Spectrum, y: Floats, df: int) -> float:
    return fit_variances(spectrum, spectrum.rotate(y), np.empty((0, len(y))), df, None, 1.0).share
