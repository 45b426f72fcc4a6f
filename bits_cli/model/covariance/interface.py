"""What the rest of the mathematics may ask of a covariance; and its simplest form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.covariance.norms import Norms
from bits_cli.model.covariance.weighted import Weighted
from bits_cli.model.design import Products

HIGHEST_HERITABILITY = 0.999  # At 1, V would be singular wherever K is.


@dataclass(frozen=True, kw_only=True)
class Covariance(ABC):
    """V = D + τK for n samples, and P = V⁻¹ − V⁻¹C(CᵀV⁻¹C)⁻¹CᵀV⁻¹ for the covariates C (Harville, 1977).

    D is diagonal, and is I unless samples have weights. Rows are (m, n), with the covariates already projected out.
    """

    heritability: float = 0.0

    @property
    def has_kinship(self) -> bool:
        return True

    @property
    def is_plain(self) -> bool:
        """Whether P only projects the covariates out."""
        return not self.heritability

    @property
    def noise(self) -> Floats | float:
        """The diagonal of D."""
        return 1.0

    @property
    def variance_ratio(self) -> float:
        """τ = h/(1 − h)."""
        return self.heritability / (1 - self.heritability)

    @property
    def is_exact(self) -> bool:
        """If not, the markers' xᵀPx are those of `approximate`."""
        return True

    def approximate(self, rows: Floats) -> Floats:
        """P̃ times each: the P that the markers' norms are of."""
        return self.apply(rows)

    def at(self, heritability: float) -> Self:
        return replace(self, heritability=heritability)

    @abstractmethod
    def apply(self, rows: Floats) -> Floats:
        """P times each."""

    @abstractmethod
    def whiten(self, rows: Floats) -> Floats:
        """Rows whose plain products are the products of these under P. They compare only with one another."""

    @abstractmethod
    def profile(self, rows: Floats) -> Callable[[float], tuple[Floats, float]]:
        """As a function of h: the rows' products under P, and log det V + log det CᵀV⁻¹C, up to a constant."""

    @abstractmethod
    def draw(self, normals: Floats) -> Floats:
        """From N(0, K), given independent standard normals."""

    @abstractmethod
    def marker_norms(self, design: Products, room: int) -> Callable[[float], Norms]:
        """As a function of h: every marker's xᵀPx. It may keep `room` bytes."""

    @abstractmethod
    def diagonal(self, basis: Floats) -> Floats:
        """Of P, for the covariates with this basis."""

    @abstractmethod
    def heritability_error(self, df: int) -> float:
        """The standard error of h for a linear trait, near h = 0."""

    @abstractmethod
    def weighted(self, weights: Floats) -> Weighted:
        """For the log odds: D = 1/weights, and τ scaled to the logistic distribution's variance."""

    def paired(self, row: Floats, approximately: bool = False) -> Floats:
        """x and then Px, or x alone if they are the same. For two such, u[:n] @ v[-n:] is their product under P."""
        return row if self.is_plain else np.append(row, (self.approximate if approximately else self.apply)(row))


class Identity(Covariance):
    """V = I: no polygenic term, so P only projects the covariates out."""

    @property
    def has_kinship(self) -> bool:
        return False

    def apply(self, rows: Floats) -> Floats:
        return rows

    whiten = apply

    def profile(self, rows: Floats) -> Callable[[float], tuple[Floats, float]]:
        return lambda _: (rows @ rows.T, 0.0)

    def draw(self, normals: Floats) -> Floats:
        return np.zeros_like(normals)

    def marker_norms(self, design: Products, room: int) -> Callable[[float], Norms]:
        return lambda _: Norms(design.norms)

    def diagonal(self, basis: Floats) -> Floats:
        return 1 - np.square(basis).sum(axis=0)

    def heritability_error(self, df: int) -> float:
        return np.inf

    def weighted(self, weights: Floats) -> Weighted:
        return Weighted(weights, 0.0, None)
