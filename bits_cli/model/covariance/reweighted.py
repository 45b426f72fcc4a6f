"""Samples of unequal precision, for a covariance of any form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bits_cli.arrays import Floats, Indices, slices
from bits_cli.genotypes.products import LANES
from bits_cli.model.covariance.interface import Covariance
from bits_cli.model.covariance.norms import Norms, WeightedNorms
from bits_cli.model.covariance.weighted import Weighted
from bits_cli.model.design import Design, Products, project_out


@dataclass(frozen=True)
class Rescaling:
    """R = W^½ for n weights with a mean of 1, and an orthonormal basis, (c, n), for R times the covariates."""

    weights: Floats
    basis: Floats

    @staticmethod
    def of(weights: Floats, basis: Floats) -> "Rescaling":
        weights = weights / weights.max()  # So that their sum cannot overflow.
        weights /= weights.mean()
        return Rescaling(weights, np.linalg.qr((basis * np.sqrt(weights)).T)[0].T)

    def forth(self, rows: Floats) -> Floats:
        return project_out(self.basis, rows * np.sqrt(self.weights))

    def back(self, rows: Floats) -> Floats:
        """The transpose of `forth`."""
        return project_out(self.basis, rows) * np.sqrt(self.weights)


@dataclass(frozen=True)
class Reweighted(Covariance):
    """V = W⁻¹ + τK. Since RVR = I + τRKR, P is R times the P of `equal` times R.

    So h is the polygenic share of a sample with the mean weight.
    """

    rescaling: Rescaling
    equal: Covariance  # Of RKR, with the basis of the rescaling.

    @property
    def has_kinship(self) -> bool:
        return self.equal.has_kinship

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def is_exact(self) -> bool:
        return self.equal.is_exact

    @property
    def noise(self) -> Floats:
        return 1 / self.rescaling.weights

    def at(self, heritability: float) -> Self:
        return replace(self, heritability=heritability, equal=self.equal.at(heritability))

    def apply(self, rows: Floats) -> Floats:
        return self.rescaling.back(self.equal.apply(self.rescaling.forth(rows)))

    def approximate(self, rows: Floats) -> Floats:
        return self.rescaling.back(self.equal.approximate(self.rescaling.forth(rows)))

    def whiten(self, rows: Floats) -> Floats:
        return self.equal.whiten(self.rescaling.forth(rows))

    def profile(self, rows: Floats) -> Callable[[float], tuple[Floats, float]]:
        return self.equal.profile(self.rescaling.forth(rows))

    def draw(self, normals: Floats) -> Floats:
        return self.equal.draw(normals) * np.sqrt(self.noise)

    def marker_norms(self, design: Products, room: int) -> Callable[[float], Norms]:
        assert isinstance(design, Design)
        rescaled = _RescaledDesign(design, self.rescaling)
        norms = self.equal.marker_norms(rescaled, room)
        return lambda heritability: norms(heritability) if heritability else WeightedNorms(rescaled.norms)

    def diagonal(self, basis: Floats) -> Floats:
        """Without the weights. The saddlepoint then finds their spread in the residuals, as heavier tails."""
        return self.equal.diagonal(self.rescaling.basis)

    def heritability_error(self, df: int) -> float:
        return self.equal.heritability_error(df)

    def weighted(self, weights: Floats) -> Weighted:
        raise TypeError("The variance of a case or a control follows from its probability, and takes no weight.")


class _RescaledDesign:
    """RX, with R times the covariates projected out."""

    def __init__(self, design: Design, rescaling: Rescaling) -> None:
        self._design, self._rescaling, self.store = design, rescaling, design.store
        stats, root = design.store.stats, np.sqrt(rescaling.weights)
        self.norms = design.store.squares(rescaling.weights, False)
        for rows in slices(len(rescaling.basis), LANES):
            design.store.multiply(
                vectors := rescaling.basis[rows] * root, out := np.empty((len(vectors), len(stats.index)))
            )
            self.norms -= np.square(out - np.outer(vectors.sum(axis=1), stats.centre)).sum(axis=0)
        self.norms = np.maximum(self.norms, 0) * np.square(stats.scale)

    def multiply(self, vectors: Floats, out: Floats) -> None:
        self._design.multiply(self._rescaling.back(vectors), out)

    def dense(self, positions: Indices) -> Floats:
        return self._rescaling.forth(self._design.dense(positions))
