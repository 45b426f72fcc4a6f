"""The prior of a locus's effect."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bits_cli.arrays import Floats

_EM_STEPS = 50  # The imaginary loci make each step at least halve the distance, when there are few real ones.


@dataclass(frozen=True)
class Mixture:
    """BF = Σ π_c BF_c over c components, each of which has one of the standard deviations s."""

    scales: Floats  # s
    weights: Floats  # π
    start: Floats  # π without any locus.

    def combined(self, log_terms: Floats) -> Floats:
        """log BF of m markers, from their log BF_c, (c, m)."""
        highest = log_terms.max(axis=0)
        return highest + np.log(self.weights @ np.exp(log_terms - highest))

    def fitted(self, log_terms: Floats) -> Self:
        """To these leads, by EM, with one imaginary locus for each s."""
        terms, weights, imaginary = np.exp(log_terms - log_terms.max(axis=0)), self.start, len(self.scales)
        for _ in range(_EM_STEPS):
            weights = weights * (terms @ (1 / (weights @ terms))) + imaginary * self.start
            weights /= terms.shape[1] + imaginary
        return replace(self, weights=weights)


class EffectMixture(Mixture):
    """β ~ Σ π_s N(0, s²) for a standardised marker, with s on the trait's own scale, whatever h is (Stephens, 2017).

    A marker with the statistic χ² and the information I has BF = Σ π_s (1 + k)^(−½) exp(χ²k/(2(1 + k))), for k = s²I
    (Wakefield, 2009).
    """

    @staticmethod
    def even(*scales: float) -> "EffectMixture":
        weights = np.full(len(scales), 1 / len(scales))
        return EffectMixture(np.array(scales), weights, weights)

    def log_terms(self, chi_squares: Floats, information: Floats) -> Floats:
        k = np.outer(np.square(self.scales), information)
        return (chi_squares * k / (1 + k) - np.log(1 + k)) / 2

    def log_bayes_factors(self, chi_squares: Floats, information: Floats) -> Floats:
        return self.combined(self.log_terms(chi_squares, information))
