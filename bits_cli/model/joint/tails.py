"""How much of a contrast of the traits stands, once it is known which samples carry the marker."""

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.joint.conditional import JointConditional, well_conditioned
from bits_cli.model.loci.evidence import NORMAL_UP_TO
from bits_cli.model.saddlepoint import OwnTails

_CHANCE = 1.05  # A variance that is so much above the average marker's is put down to chance.


class ContrastTails:
    """The contrast tᵀz of a marker x is about Σᵢ wᵢᵀrᵢ, where sample i has the residuals rᵢ, and wᵢₑ = tₑxᵢₑ.

    Here x is centred and of unit length within each trait. With R as the correlation of one sample's residuals, term i
    has the variance wᵢᵀRwᵢ. Their sum exceeds tᵀCt if the traits share fewer of this marker's carriers than of their
    samples; and the terms, standardised, give the saddlepoint.
    """

    def __init__(self, given: JointConditional) -> None:
        self._observed, self._correlation = given.panel.is_observed, given.correlation
        self._counts = self._observed.sum(axis=1)
        shared = self._observed @ self._observed.T / np.sqrt(np.outer(self._counts, self._counts))
        within = np.clip(given.raw_correlation / np.maximum(shared, 1e-9), -1, 1) * (shared > 0)
        self._within = well_conditioned(within).astype(np.float32)
        self._between = self._correlation - self._within * shared  # What relatives add, and no one sample.
        sizes = np.sqrt(np.square(given.residuals).sum(axis=1) / self._counts)
        self._residuals = (given.residuals / sizes[:, None]).astype(np.float32)

    def shares(self, x: Floats, contrasts: Floats, z: Floats) -> Floats:
        """Of each marker's χ². `x` is (m, n), and rises with the markers that `z` and the contrasts, (E, m), are of."""
        usual = np.maximum(np.einsum("em,ef,fm->m", contrasts, self._correlation, contrasts), 1e-300)
        normal, contrasts = np.square((contrasts * z).sum(axis=0)) / usual, contrasts / np.sqrt(usual)
        x = (x - x.mean(axis=1, keepdims=True)).astype(np.float32)
        sums = x @ self._observed.T
        lengths = np.sqrt(np.maximum(np.square(x) @ self._observed.T - sums * sums / self._counts, 1e-12))
        weights = x[:, None] - (sums / self._counts)[..., None]
        weights *= self._observed
        weights *= (contrasts.T / lengths).astype(np.float32)[..., None]
        variances = np.einsum("men,men->mn", self._within @ weights, weights).astype(np.float64)
        excess = variances.sum(axis=1) + np.einsum("em,ef,fm->m", contrasts, self._between, contrasts)
        spreads = np.copysign(np.sqrt(np.maximum(variances, 0)), x)
        is_counted = variances > 1e-9 * variances.mean(axis=1, keepdims=True)
        terms = np.einsum("men,en->mn", weights, self._residuals) * is_counted / np.where(is_counted, spreads, 1)
        corrected = OwnTails(terms, is_counted)(spreads, np.sqrt(normal / np.maximum(excess / _CHANCE, 1)))
        return np.minimum(np.maximum(corrected, NORMAL_UP_TO) / np.maximum(normal, 1e-300), 1)
