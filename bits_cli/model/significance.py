"""p-values as logarithms, which stay finite however strong the evidence."""

import numpy as np

from bits_cli.arrays import Floats, Indices


def log_p_of_t(t: Floats, df: float) -> Floats:
    """Two-sided."""
    from scipy import special

    p = 2 * special.stdtr(df, -np.abs(t))
    log_p = np.log(np.maximum(p, 1e-300))
    if (is_tiny := p < 1e-290).any():
        # The tail is I_x(df/2, 1/2). So far out, its series is geometric to many digits.
        half, x = df / 2, df / (df + np.minimum(np.square(t[is_tiny]), 1e300))
        series = -np.log1p(-x * (half + 0.5) / (half + 1))
        log_p[is_tiny] = half * np.log(x) + np.log1p(-x) / 2 - np.log(half) - special.betaln(half, 0.5) + series
    return np.minimum(log_p, 0)


def log_p_of_chi_square(chi_squares: Floats, df: int | None = None, left: int | None = None) -> Floats:
    """For χ² = −df · log(1 − r²), by the t test with the degrees of freedom that are `left`; or for a plain χ²."""
    if not (df and left):
        return log_p_of_z(np.sqrt(chi_squares))
    return log_p_of_t(np.sqrt(left * np.expm1(chi_squares / df)), left)


def log_p_of_omnibus(chi_squares: Floats, df: Indices) -> Floats:
    """For χ² with several degrees of freedom."""
    from scipy import special

    p, half, shape = special.chdtrc(df, chi_squares), np.maximum(chi_squares / 2, df), df / 2
    far = (shape - 1) * np.log(half) - half - special.gammaln(shape) - np.log1p((1 - shape) / half)
    return np.where(p > 1e-290, np.log(np.maximum(p, 1e-300)), far)


def log_p_of_z(z: Floats) -> Floats:
    """Two-sided."""
    from scipy import special

    return np.minimum(special.log_ndtr(-np.abs(z)) + np.log(2), 0)
