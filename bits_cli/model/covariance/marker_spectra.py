"""The spectral form's xᵀPx."""

from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from bits_cli.arrays import Floats, Indices, row_blocks, slices
from bits_cli.genotypes.products import LANES
from bits_cli.model.covariance.norms import FlooredNorms
from bits_cli.model.design import Products
from bits_cli.runtime.threads import blas_threads

ALL_EXACT_UP_TO = 2e11  # n²p: a few seconds.
_SAMPLED = 512  # Markers that set the floor. On average, one other in 513 lies below the least of them.
_STRUCTURE = 32  # Leading eigenvectors. Markers that lie along them would drag everyone's floor down.
_ESTIMATED_ALONG = 256  # Leading eigenvectors: as many as keep a scan near the time of `plink2 --glm`.
_TERMS = 80  # Enough for 1e-12 when eigenvalues reach 50,000.


class MarkerSpectra:
    """xᵀPx = Σᵢ (uᵢᵀx)²/(1 + τsᵢ) for p markers, for every trait and every τ.

    1/(1 + τs) is smooth in log s. So a marker's n squared coordinates can be kept as a few Chebyshev moments.
    """

    def __init__(self, design: Products, values: Floats, vectors: Floats, highest_ratio: float, room: int) -> None:
        """`room` is the memory for moments; those that do not fit are computed again when needed."""
        self._design, self._values, self._vectors, self._shift = design, values, vectors, 1 / highest_ratio
        n, p = design.store.sample_count, len(design.norms)
        self._range = np.log(self._shift), np.log(values[-1] + 1)
        places = np.interp(np.log(values + self._shift), self._range, [-1, 1])
        self._polynomials = chebyshev.chebvander(places, _TERMS - 1)
        self._moments = np.empty((min(p, room // (8 * _TERMS)), _TERMS))
        self._slot, self._used = np.full(p, -1, dtype=np.int32), 0
        is_cheap = n * n * p <= ALL_EXACT_UP_TO or p <= _SAMPLED
        self._always_exact = np.arange(p) if is_cheap else np.linspace(0, p - 1, _SAMPLED).astype(np.int64)
        self._unstructured = self._along_leading(0 if is_cheap else min(_STRUCTURE, n // LANES // 4 * LANES), 0)[1]

    def norms(self, variance_ratio: float) -> FlooredNorms:
        def weight(place: Any) -> Any:
            return 1 / (1 + variance_ratio * (np.exp(np.interp(place, [-1, 1], self._range)) - self._shift))

        exact = partial(self._exact, chebyshev.chebinterpolate(weight, _TERMS - 1))
        first = np.union1d(self._always_exact, np.flatnonzero(self._slot >= 0))
        return FlooredNorms(self._unstructured, exact, first, partial(self._estimate, variance_ratio))

    def _exact(self, series: Floats, positions: Indices) -> Floats:
        norms, slots, store = np.empty(len(positions)), self._slot[positions], self._design.store
        norms[slots >= 0] = (self._moments[: self._used] @ series)[slots[slots >= 0]]
        new = np.flatnonzero(slots < 0)
        for span in row_blocks(len(new), store.sample_count, 2**21):
            own = positions[new[span]]
            markers = self._design.dense(own)
            with blas_threads(store.threads):
                markers = markers @ self._vectors.T
            moments = np.square(markers) @ self._polynomials
            norms[new[span]] = moments @ series
            if self._used + len(own) <= len(self._moments):
                self._slot[own] = np.arange(self._used, self._used + len(own))
                self._moments[self._slot[own]] = moments
                self._used += len(own)
        return np.maximum(norms, 0)

    def _along_leading(self, count: int, variance_ratio: float) -> tuple[Floats, Floats]:
        """The part of xᵀPx along so many leading eigenvectors, and the part of xᵀx outside them."""
        vectors, weights, rest = self._vectors[::-1], 1 / (1 + variance_ratio * self._values[::-1]), self._design.norms
        along, products = np.zeros(len(rest)), np.empty((LANES, len(rest)))
        for rows in slices(count, LANES):
            self._design.multiply(vectors[rows], products)
            np.square(products, out=products)
            along += weights[rows] @ products
            rest = rest - products.sum(axis=0)
        return along, np.maximum(rest, 0)

    def _estimate(self, variance_ratio: float, exact: Floats) -> Floats:
        """Exactly along the leading eigenvectors, and elsewhere as in the markers that are always exact."""
        count, own = min(_ESTIMATED_ALONG, len(self._values) // LANES // 2 * LANES), self._always_exact
        along, rest = self._along_leading(count, variance_ratio)
        return along + rest * (exact[own] - along[own]).sum() / max(rest[own].sum(), 1e-300)
