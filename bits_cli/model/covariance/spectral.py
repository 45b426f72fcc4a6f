"""The covariance through the eigenvectors of K."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.covariance.interface import HIGHEST_HERITABILITY, Covariance
from bits_cli.model.covariance.marker_spectra import MarkerSpectra
from bits_cli.model.covariance.norms import Norms
from bits_cli.model.covariance.weighted import DenseKinship, Weighted
from bits_cli.model.design import Products, project_both_sides
from bits_cli.runtime.threads import blas_threads


@dataclass(frozen=True)
class Spectral(Covariance):
    """P = Uᵀ diag(1/(1 + τs)) U, where SKS = Uᵀ diag(s) U and S projects the covariates out (Kang and others, 2008).

    Once SKS is decomposed, P is diagonal for every τ.
    """

    values: Floats  # s, (n,). Ascending, and none negative.
    vectors: Floats  # U, (n, n). One in each row.
    threads: int
    _dense: list[DenseKinship] = field(default_factory=list)  # Made when first needed, and shared by every h.

    def _weights(self) -> Floats:
        return 1 / (1 + self.variance_ratio * self.values)

    def _times(self, rows: Floats, matrix: Floats) -> Floats:
        with blas_threads(self.threads):
            return rows @ matrix

    def apply(self, rows: Floats) -> Floats:
        if not self.heritability:
            return rows
        return self._times(self._times(rows, self.vectors.T) * self._weights(), self.vectors)

    def whiten(self, rows: Floats) -> Floats:
        return self._times(rows, self.vectors.T) * np.sqrt(self._weights()) if self.heritability else rows

    def profile(self, rows: Floats) -> Callable[[float], tuple[Floats, float]]:
        rotated = self._times(rows, self.vectors.T)

        def at(heritability: float) -> tuple[Floats, float]:
            weights = self.at(heritability)._weights()
            return (rotated * weights) @ rotated.T, -float(np.log(weights).sum())

        return at

    def draw(self, normals: Floats) -> Floats:
        return self._times(normals * np.sqrt(self.values), self.vectors)

    def marker_norms(self, design: Products, room: int) -> Callable[[float], Norms]:
        spectra = MarkerSpectra(design, self.values, self.vectors, self.at(HIGHEST_HERITABILITY).variance_ratio, room)
        return lambda heritability: spectra.norms(self.at(heritability).variance_ratio)

    def diagonal(self, basis: Floats) -> Floats:
        whole = np.einsum("i,ij,ij->j", self._weights(), self.vectors, self.vectors) if self.heritability else 1.0
        return whole - np.square(basis).sum(axis=0)

    def heritability_error(self, df: int) -> float:
        return float(np.sqrt(2 / max(df * self.values[-df:].var(), 1e-300)))

    def weighted(self, weights: Floats) -> Weighted:
        if self.heritability and not self._dense:
            root = self.vectors * np.sqrt(self.values)[:, None]
            self._dense.append(DenseKinship(self._times(root.T, root), self.threads))
        return Weighted(weights, self.variance_ratio * np.pi**2 / 3, self._dense[0] if self._dense else None)


def decompose(kinship: Floats, basis: Floats, threads: int) -> tuple[Spectral, Floats]:
    """Overwrites `kinship`. Also gives the negative eigenvalues, which the covariance has as zero."""
    from scipy import linalg

    project_both_sides(basis, kinship)
    driver = "evd" if len(kinship) < 32_000 else "evr"  # The faster one's workspace has a 32-bit size.
    with blas_threads(threads):
        values, vectors = linalg.eigh(kinship.T, overwrite_a=True, check_finite=False, driver=driver)
    return Spectral(np.maximum(values, 0), vectors.T, threads), values[values < 0]
