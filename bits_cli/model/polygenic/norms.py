"""xᵀPx for every marker. Each costs n², so most markers of a large panel get only a floor."""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from bits_cli.arrays import Floats, Indices, Mask, row_blocks, slices
from bits_cli.genotypes.products import LANES
from bits_cli.model.design import Design
from bits_cli.model.polygenic.spectrum import HIGHEST_SHARE, Spectrum, ratio_of

ALL_EXACT_UP_TO = 2e11  # n²p: a few seconds.
_SAMPLED = 512
_MARGIN = 0.9  # The floor stays this far below the least ratio that has been seen.
_STRUCTURE = 32  # Leading eigenvectors. Markers that lie along them would drag everyone's floor down.
_ESTIMATED_ALONG = 256  # Leading eigenvectors.
_SHIFT = 1 / ratio_of(HIGHEST_SHARE)
_TERMS = 80  # Enough for 1e-12 when eigenvalues reach 50,000.
NORM_BYTES = 8 * _TERMS


class MarkerSpectra:
    """How markers spread over the eigenvalues s, which gives xᵀPx for every trait and every δ.

    1 / (1 + δs) is smooth in log s. So a marker's n squared coordinates can be kept as a few Chebyshev moments.
    """

    def __init__(self, design: Design, spectrum: Spectrum, room: int) -> None:
        """`room` is the memory for moments; those that do not fit are computed again when needed."""
        self.spectrum, self._design = spectrum, design
        n, p = design.store.sample_count, len(design.norms)
        self._range = np.log(_SHIFT), np.log(spectrum.values[-1] + 1)
        places = np.interp(np.log(spectrum.values + _SHIFT), self._range, [-1, 1])
        self._polynomials = chebyshev.chebvander(places, _TERMS - 1)
        self._moments = np.empty((min(p, room // NORM_BYTES), _TERMS))
        self._slot, self._used = np.full(p, -1, dtype=np.int32), 0
        is_cheap = n * n * p <= ALL_EXACT_UP_TO or p <= _SAMPLED
        self.always_exact = np.arange(p) if is_cheap else np.linspace(0, p - 1, _SAMPLED).astype(np.int64)
        self.unstructured = design.norms.copy()
        products = np.empty((LANES, p))
        for rows in slices(0 if is_cheap else min(_STRUCTURE, n // LANES // 4 * LANES), LANES):
            design.multiply(spectrum.vectors[::-1][rows], products)
            self.unstructured -= np.einsum("vp,vp->p", products, products)
        np.maximum(self.unstructured, 0, out=self.unstructured)

    def series(self, ratio: float) -> Floats:
        def weight(place: Any) -> Any:
            return 1 / (1 + ratio * (np.exp(np.interp(place, [-1, 1], self._range)) - _SHIFT))

        return chebyshev.chebinterpolate(weight, _TERMS - 1)

    def exact(self, positions: Indices, series: Floats) -> Floats:
        norms, slots = np.empty(len(positions)), self._slot[positions]
        norms[slots >= 0] = (self._moments[: self._used] @ series)[slots[slots >= 0]]
        new = np.flatnonzero(slots < 0)
        for span in row_blocks(len(new), self._design.store.sample_count, 2**21):
            own = positions[new[span]]
            moments = np.square(self.spectrum.rotate(self._design.dense(own))) @ self._polynomials
            norms[new[span]] = moments @ series
            if self._used + len(own) <= len(self._moments):
                self._slot[own] = np.arange(self._used, self._used + len(own))
                self._moments[self._slot[own]] = moments
                self._used += len(own)
        return np.maximum(norms, 0)

    def estimate(self, ratio: float, exact: Floats) -> Floats:
        """Every xᵀPx: exactly along the leading eigenvectors, and elsewhere as in the markers that are always exact."""
        design, spectrum = self._design, self.spectrum
        vectors, weights = spectrum.vectors[::-1], 1 / (1 + ratio * spectrum.values[::-1])
        along, rest, products = np.zeros(len(exact)), design.norms.copy(), np.empty((LANES, len(exact)))
        for rows in slices(min(_ESTIMATED_ALONG, len(vectors) // LANES // 2 * LANES), LANES):
            design.multiply(vectors[rows], products)
            np.square(products, out=products)
            along += weights[rows] @ products
            rest -= products.sum(axis=0)
        own = self.always_exact
        return along + np.maximum(rest, 0) * (exact[own] - along[own]).sum() / max(rest[own].sum(), 1e-300)

    @property
    def known(self) -> Mask:
        return self._slot >= 0


class Norms:
    """xᵀPx at one δ: exact where `is_exact`, and elsewhere a floor, which is an estimate and not a proof."""

    def __init__(self, spectra: MarkerSpectra, ratio: float) -> None:
        self._spectra, self._series = spectra, spectra.series(ratio)
        self.values = np.zeros(len(spectra.unstructured))
        self.is_exact = np.zeros(len(self.values), dtype=bool)
        self._least_ratio = np.inf
        wanted = spectra.known
        wanted[spectra.always_exact] = True
        self.settle(np.flatnonzero(wanted))

    def settle(self, positions: Indices) -> None:
        positions, unstructured = positions[~self.is_exact[positions]], self._spectra.unstructured
        self.values[positions] = self._spectra.exact(positions, self._series)
        self.is_exact[positions] = True
        telling = positions[unstructured[positions] > 1e-3]
        least = np.min(self.values[telling] / unstructured[telling], initial=1.0)
        if least < self._least_ratio:
            self._least_ratio = least
            np.multiply(unstructured, _MARGIN * least, out=self.values, where=~self.is_exact)
