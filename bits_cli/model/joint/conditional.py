"""Several traits beside one model, and how their scores go together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.model.joint.pool import JointPool, Panel
from bits_cli.model.loci.conditional import Conditional
from bits_cli.model.loci.evidence import ScoreTests

# Of a correlation matrix. What little tells near copies apart is rounding, a few samples, or another h.
LEAST_EIGENVALUE = 0.03
ENOUGH_PROBES = 2048  # Markers. With fewer, one locus is too large a part of them.
_USUAL_EXCESS = 0.25  # Of the markers' mean χ² over 1. More is the work of loci that the model lacks.


def well_conditioned(correlation: Floats) -> Floats:
    """With its lowest eigenvalues raised, which can only make a contrast of the traits less sure."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.maximum(values, LEAST_EIGENVALUE)) @ vectors.T


@dataclass(frozen=True)
class JointConditional:
    """Each trait's `Conditional`, and C: the correlation of their scores over markers from all over the genome.

    C is found anew beside each model, so a marker that is tested always has a say in it. Where the markers are few, or
    mostly near a locus that the model lacks, it leans on the correlation of the residuals.
    """

    traits: list[Conditional]
    panel: Panel
    probes: JointPool

    def tests(self, pool: JointPool) -> dict[int, ScoreTests]:
        """For each trait that has a share of the pool."""
        shares, traits = pool.shares, self.traits
        is_light = all(share.pool.has_met(traits[trait]) for trait, share in shares.items())
        found = self.panel.each(lambda at: at in shares and ScoreTests(shares[at].pool, traits[at]), is_light)
        return {trait: tests for trait, tests in enumerate(found) if tests}

    @cached_property
    def residuals(self) -> Floats:
        """P_γy, (E, n)."""
        return self.panel.padded([given.residual for given in self.traits])

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Weights, and two estimates of the scores' second moments in units of the traits, (2, E, E)."""
        scores, inflation = np.zeros((len(self.traits), len(self.probes.index))), 1.0
        for trait, tests in self.tests(self.probes).items():
            share, given = self.probes.shares[trait], self.traits[trait]
            tests.settle(np.arange(len(share.places)))
            own = np.sign(share.slopes) * tests.a / np.sqrt(tests.statistics()[1] * given.variance)
            scores[trait, share.places] = own
            inflation = max(inflation, float(np.square(own).mean()) / given.variance - _USUAL_EXCESS)
        weight = min(scores.shape[1] / ENOUGH_PROBES, 1) / inflation
        return np.array([weight, 1 - weight]), np.array([scores @ scores.T, self.residuals @ self.residuals.T])

    def _standardised(self, unit: "JointConditional") -> Floats:
        (weights, moments), sizes = self._moments, np.sqrt(np.einsum("kee->ke", unit._moments[1]) + 1e-300)
        return np.einsum("k,kef->ef", weights, moments / sizes[:, :, None] / sizes[:, None])

    @cached_property
    def raw_correlation(self) -> Floats:
        correlation = self._standardised(self)
        np.fill_diagonal(correlation, 1)
        return correlation

    @cached_property
    def correlation(self) -> Floats:
        return well_conditioned(self.raw_correlation)

    def covariance(self, whole: "JointConditional") -> Floats:
        """Of the scores, in units of their spread beside the `whole` model, which has one more marker.

        That marker's own effects then only add variance along themselves, and contrasts at right angles keep theirs.
        """
        return well_conditioned(self._standardised(whole))
