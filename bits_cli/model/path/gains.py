"""The loops over all markers that a step of the path needs."""

import numpy as np

from bits_cli.arrays import Array
from bits_cli.runtime.jit import inlined, kernel

_LOG_2 = np.float32(np.log(2))
_BITS_OF_ROOT_HALF = int(np.float32(np.sqrt(0.5)).view(np.int32))


@inlined
def rough_log(value: float) -> np.float32:
    """log(value) to about 1e-5. Unlike the library's, it runs on eight values at once."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    square = ratio * ratio
    series = np.float32(2) + square * (np.float32(2 / 3) + square * np.float32(2 / 5))
    return np.float32(exponent) * _LOG_2 + ratio * series


@inlined
def fit_bound(a: float, d: float, rss: float, half_df: float) -> float:
    """A bound on −(ν/2) log(1 − a² / (d · RSS)) from above, tight where that is small."""
    return half_df * a * a / max(d * rss - a * a, 1e-30 * d * rss)


@kernel
def apply_step(eta: Array, loading: float, floor: float, a: Array, d: Array) -> None:
    for marker in range(len(eta)):
        a[marker] -= loading * eta[marker]
        d[marker] = max(d[marker] - eta[marker] * eta[marker], floor)


@kernel
def bound_gains(
    a: Array, d: Array, offset: Array, d_power: float, barred: float, rss: float, half_df: float, out: Array
) -> None:
    """Bound each gain from above, up to `rough_log`'s error, so that few need the exact formula."""
    for marker in range(len(a)):
        gain = offset[marker] + d_power * rough_log(d[marker]) + fit_bound(a[marker], d[marker], rss, half_df)
        out[marker] = gain if d[marker] > barred else -np.inf
