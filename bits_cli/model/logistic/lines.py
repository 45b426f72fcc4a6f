"""A logistic model's likelihood along many lines from its mode, in single precision: close enough for a bound."""

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.path.gains import rough_log
from bits_cli.runtime.jit import inlined, summing_kernel

_FURTHEST = np.float32(4)  # Log odds. No bound is taken from a line that moves a sample even half as far.


@inlined
def _rough_exp(value: np.float32) -> np.float32:
    """The fourth power of Taylor's series at a quarter. Unlike the library's, it runs on eight values at once."""
    one, quarter = np.float32(1), min(max(value, -_FURTHEST), _FURTHEST) * np.float32(1 / 4)
    series = one + quarter * np.float32(1 / 6)
    series = one + quarter * np.float32(1 / 5) * series
    series = one + quarter * np.float32(1 / 4) * series
    series = one + quarter * np.float32(1 / 3) * series
    series = one + quarter * np.float32(1 / 2) * series
    series = one + quarter * series
    return np.float32((series * series) * (series * series))


@summing_kernel
def move_along(
    lines: Floats, lengths: Floats, signs: Floats, chances: Floats, residuals: Floats, weights: Floats, sums: Floats
) -> None:
    """Add lengths[j] · lines[j] to the log odds. `chances` are each sample's, of its own class and of the other.

    Row j of `residuals` gets y − μ, and of `weights` the change in μ(1 − μ). Column j of `sums` gets the rise of the
    log-likelihood, and its slope and its curvature along the line.
    """
    right, wrong, one = chances[0], chances[1], np.float32(1)
    for at in range(len(lines)):
        line, length, own_residuals, own_weights = lines[at], np.float32(lengths[at]), residuals[at], weights[at]
        rise = slope = curvature = np.float32(0)
        for sample in range(len(line)):
            factor = _rough_exp(-length * line[sample] * signs[sample])
            total = one + wrong[sample] * (factor - one)
            share = one / total
            miss = wrong[sample] * factor * share
            residual, weight = miss * signs[sample], miss * right[sample] * share
            own_residuals[sample], own_weights[sample] = residual, weight - right[sample] * wrong[sample]
            rise -= rough_log(total)
            slope += line[sample] * residual
            curvature += line[sample] * line[sample] * weight
        sums[0, at], sums[1, at], sums[2, at] = rise, slope, curvature
