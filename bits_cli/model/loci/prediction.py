"""The loci's ridge effects plus the best linear prediction of u, as weights of markers and covariates.

The error of such a prediction depends on how a new sample is related to the training set. To know it without
the training genotypes, the same fit is made to traits drawn from the model, whose true weights are known.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.model.design import project_out
from bits_cli.model.loci.linear import fit_ridge
from bits_cli.model.path.marker_block import standardised_columns
from bits_cli.model.path.problem import Problem
from bits_cli.model.polygenic.kinship import Kinship

DRAWS = 32


@dataclass(frozen=True)
class Weights:
    """Row 0 is the estimate, and each other row a draw of its error."""

    index: Indices  # Ascending.
    mean: Floats
    of_markers: Floats  # For each unit of a marker's value as read, less its mean.
    of_basis: Floats
    noise: float  # The variance of what no weight predicts.


def join_markers(parts: Sequence[tuple[Indices, Floats, Floats]]) -> tuple[Indices, Floats, Floats]:
    """Several sets of (index, mean, weights) as one, with the weights of a marker added."""
    index = np.unique(np.concatenate([part[0] for part in parts]))
    mean, weights = np.empty(len(index)), np.zeros((len(parts[0][2]), len(index)))
    for own_index, own_mean, own_weights in parts:
        places = np.searchsorted(index, own_index)
        mean[places] = own_mean
        weights[:, places] += own_weights
    return index, mean, weights


def linear_weights(problem: Problem, kinship: Kinship | None, indices: Indices, penalty: float) -> Weights:
    basis, whitening, ratio = problem.basis, problem.whitening, problem.whitening.ratio
    x = standardised_columns(problem.markers, indices, basis[:1])
    whitened = whitening.apply(project_out(basis, x))
    fit = fit_ridge(whitened, whitening.apply(problem.y), penalty)
    noise, rng = fit.rss / max(problem.df - 2, 1), np.random.default_rng(0)

    def draw(variance: float, size: int) -> Floats:
        return np.vstack([np.zeros(size), np.sqrt(noise * variance) * rng.standard_normal((DRAWS, size))])

    true_effects = draw(1 / penalty, len(indices))
    traits = true_effects @ x + draw(1, problem.n)
    traits[0] = problem.y
    markers = kinship.markers if kinship and ratio else None
    if kinship and markers:
        true_background = draw(ratio * kinship.scale, len(markers.positions))
        traits[1:] += markers.add_up(true_background[1:])
    elif kinship and ratio:
        traits += kinship.spectrum.unrotate(draw(ratio, problem.n) * np.sqrt(kinship.spectrum.values))

    left = whitening.apply(project_out(basis, traits))
    effects = left @ whitened.T @ fit.inverse
    stats = problem.markers.stats(indices)
    parts = [(stats.index, stats.mean, (effects - true_effects) * stats.slope)]
    of_basis = (traits - effects @ x) @ basis.T
    if kinship and markers:
        residuals = ratio * whitening.transposed(left - effects @ whitened)
        of_basis -= residuals @ kinship.with_basis.T
        background = kinship.scale * markers.multiply(residuals) - true_background
        parts.append((markers.stats.index, markers.stats.mean, background))
    return Weights(*join_markers(parts), of_basis, noise * (1 if markers else 1 + ratio))
