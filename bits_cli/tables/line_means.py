"""Least-squares means of the lines of a trial, with factors such as site and block as fixed effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices

MOST_LEVELS = 5000  # Of all factors together.


@dataclass(frozen=True)
class LineMeans:
    means: Floats  # Over all levels of each factor alike, and at the mean of each measurement.
    groups: Indices  # Only lines of one group can be compared.
    error_variance: float  # NaN if the fit leaves no degree of freedom.


def fit_line_means(
    values: Floats,
    lines: Indices,
    factors: list[Indices],
    slopes: Sequence[tuple[Indices, Floats]] = (),
    weights: Floats | None = None,
) -> LineMeans:
    """Lines and levels are numbered from 0, without gaps. The lines are absorbed, so only the levels are solved for.

    `slopes` are levels with a measurement, which gets a slope in each of them.
    """
    from scipy import sparse

    rows, ones = np.arange(len(values)), np.ones(len(values))
    weights = ones if weights is None else weights / weights.mean()
    counts, by_line = np.bincount(lines, weights), sparse.csr_array((weights, (lines, rows)))
    terms = [(levels, ones) for levels in factors] + [(levels, _standardised(each)) for levels, each in slopes]
    design = sparse.hstack([sparse.csr_array((entries, (rows, levels))) for levels, entries in terms], format="csr")
    exposure = sparse.diags_array(1 / counts) @ by_line @ design  # Each line's share of rows at each level.
    plain = by_line @ values / counts
    weighted = design.T @ sparse.diags_array(weights)
    reduced = (weighted @ design - design.T @ by_line.T @ exposure).toarray()
    sizes, directions = np.linalg.eigh(reduced)
    is_known = sizes > 1e-10 * len(values)
    effects = directions[:, is_known] @ (weighted @ (values - plain[lines]) @ directions[:, is_known] / sizes[is_known])
    shares = [np.full(levels.max() + 1, 1 / (levels.max() + 1)) for levels in factors]
    average = np.concatenate(shares + [np.zeros(levels.max() + 1) for levels, _ in slopes])
    own = plain - exposure @ effects
    # Effects that the data leave open must shift all lines alike, or they cannot be compared.
    unknown = directions[:, ~is_known]
    shift = exposure @ (unknown @ np.random.default_rng(0).normal(size=unknown.shape[1]))
    order, groups = np.argsort(shift), np.zeros(len(counts), dtype=np.int64)
    groups[order[1:]] = np.cumsum(np.diff(shift[order]) > 1e-7)
    residuals, df = values - own[lines] - design @ effects, len(values) - len(counts) - np.count_nonzero(is_known)
    return LineMeans(own + average @ effects, groups, float(weights @ np.square(residuals) / df) if df > 0 else np.nan)


def _standardised(values: Floats) -> Floats:
    """So that its unit has no say in which effects count as known."""
    if values.min() == values.max():
        return np.zeros(len(values))
    scaled = values / np.abs(values).max()
    return np.asarray((scaled - scaled.mean()) / scaled.std())
