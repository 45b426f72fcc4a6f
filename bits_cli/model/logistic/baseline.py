"""The model of the covariates alone, which may separate cases from controls."""

from dataclasses import replace

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.logistic.mode import Mode, climb

WEAK = 0.01  # A precision that keeps a coefficient finite, and hardly moves one that the data determine.


def fit_baseline(y: Floats, basis: Floats) -> tuple[Mode, Floats | None]:
    """The mode; and if a flat prior has none, the direction in the basis along which the likelihood keeps rising."""
    root, share = np.sqrt(len(y)), y.mean()
    is_covariate = np.arange(len(basis)) > 0
    start = np.where(is_covariate, 0, np.log(share / (1 - share)))
    weak = climb(Mode(2 * y - 1, basis * root, WEAK * is_covariate, start))
    weaker = climb(replace(weak, precisions=1e-6 * is_covariate))
    weakest = climb(replace(weaker, precisions=1e-9 * is_covariate))
    if np.abs(weakest.linear - weaker.linear).max() > 1:
        return weak, weakest.coefficients - weaker.coefficients
    return climb(replace(weakest, precisions=np.zeros(len(basis)))), None


def precision_of(penalty: float, baseline: Mode) -> float:
    """τ, with which λ means what it does for a linear trait."""
    share = float(np.mean(baseline.signs > 0))
    return penalty * share * (1 - share)
