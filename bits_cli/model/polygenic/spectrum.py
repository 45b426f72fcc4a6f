"""P of the mixed model, through the eigenvectors of K.

With S the projection away from the covariates, P = S (I + δ SKS)⁻¹ S. So once SKS is decomposed, the
covariates need no more thought, and P is diagonal for every δ.
"""

from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.design import project_both_sides
from bits_cli.runtime.threads import blas_threads

HIGHEST_SHARE = 0.999


def ratio_of(share: float) -> float:
    """δ for a given h."""
    return share / (1 - share)


@dataclass(frozen=True)
class Spectrum:
    values: Floats  # Ascending, and none negative.
    vectors: Floats  # One in each row.
    threads: int

    def rotate(self, rows: Floats) -> Floats:
        with blas_threads(self.threads):
            return rows @ self.vectors.T

    def unrotate(self, rows: Floats) -> Floats:
        with blas_threads(self.threads):
            return rows @ self.vectors


def decompose(kinship: Floats, basis: Floats, threads: int) -> tuple[Spectrum, Floats]:
    """Overwrites `kinship`. Also gives the negative eigenvalues, which the spectrum has as zero."""
    from scipy import linalg

    project_both_sides(basis, kinship)
    driver = "evd" if len(kinship) < 32_000 else "evr"  # The faster one's workspace has a 32-bit size.
    with blas_threads(threads):
        values, vectors = linalg.eigh(kinship.T, overwrite_a=True, check_finite=False, driver=driver)
    return Spectrum(np.maximum(values, 0), vectors.T, threads), values[values < 0]


@dataclass(frozen=True)
class Whitening:
    """W, with WᵀW = P, for vectors that have the covariates projected out. Without a spectrum, W = I."""

    spectrum: Spectrum | None = None
    ratio: float = 0.0

    @property
    def weights(self) -> Floats:
        return 1 / (1 + self.ratio * self.spectrum.values) if self.spectrum else np.ones(1)

    def apply(self, rows: Floats) -> Floats:
        return self.spectrum.rotate(rows) * np.sqrt(self.weights) if self.spectrum and self.ratio else rows

    def transposed(self, rows: Floats) -> Floats:
        return self.spectrum.unrotate(rows * np.sqrt(self.weights)) if self.spectrum and self.ratio else rows
