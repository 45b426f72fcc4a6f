"""The prior of a locus's effects on several traits."""

from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.model.loci.effects import Mixture

# The correlation of a locus's effects in two traits, and the prior share of such loci. The rest act on one trait.
_CORRELATIONS, _SHARES = np.array([1, 0.75, 0]), np.array([0.25, 0.25, 0.2])


@dataclass(frozen=True)
class PatternMixture(Mixture):
    """BF = Σ π_c N(z; 0, C + QU_cQ)/N(z; 0, C), for a marker's scores z in E traits (Urbut and others, 2019).

    C is their correlation without an effect, and Q = diag(q) has the 1/se. U_c is s² times a pattern: one of three
    with equal correlations, or one trait alone. Components go by pattern and then by s, and z and q are (E, m).
    """

    traits: int

    @staticmethod
    def of(scales: Floats, traits: int) -> "PatternMixture":
        shares = np.append(_SHARES, np.full(traits, (1 - _SHARES.sum()) / traits))
        weights = np.repeat(shares / len(scales), len(scales))
        return PatternMixture(scales, weights, weights, traits)

    @property
    def by_pattern(self) -> Floats:
        """π, (3 + E, scales)."""
        return self.weights.reshape(-1, len(self.scales))

    def _split(self) -> tuple[Floats, Indices, Floats]:
        """U = vI + rJ for the equal correlations. Gives the distinct v from 0 up, each component's v, and its r."""
        common = np.outer(_CORRELATIONS, np.square(self.scales)).ravel()
        levels, level = np.unique(np.outer(1 - _CORRELATIONS, np.square(self.scales)).ravel(), return_inverse=True)
        return levels, level, common[:, None]

    def _parts(self, forms: Floats, log_dets: Floats, single: Floats, information: Floats) -> tuple[Floats, Floats]:
        """Each component's zᵀ(C⁻¹ − Σ⁻¹)z and log det ΣC⁻¹, by the formulas for an update of rank one.

        `forms` has zᵀAz, qᵀAz and qᵀAq, and `log_dets` −log det A, for A⁻¹ = C + vQ² at each v. `single` and
        `information` are QC⁻¹z and the diagonal of QC⁻¹Q.
        """
        (_, level, common), variances = self._split(), np.square(self.scales)[:, None]
        (zz, qz, qq), count = forms[:, level], forms.shape[-1]
        shared, alone = 1 + common * qq, 1 + variances * information[:, None]
        gained = forms[0, 0] - zz + common * np.square(qz) / shared
        gained_alone = (variances * np.square(single)[:, None] / alone).reshape(-1, count)
        spent = log_dets[level] - log_dets[0] + np.log(shared)
        return np.vstack([gained, gained_alone]), np.vstack([spent, np.log(alone).reshape(-1, count)])

    def exact(self, z: Floats, q: Floats, correlation: Floats) -> tuple[Floats, Floats]:
        """The two parts of twice each log BF_c. `correlation` is (m, E, E)."""
        levels = self._split()[0][:, None, None, None]
        covariances = correlation + levels * (np.square(q).T[:, :, None] * np.eye(self.traits))
        inverses = np.linalg.inv(covariances)
        through_z, through_q = (np.einsum("vmef,fm->vem", inverses, own) for own in (z, q))
        forms = np.sum([z * through_z, q * through_z, q * through_q], axis=2)
        information = np.square(q) * np.einsum("mee->em", inverses[0])
        return self._parts(forms, np.linalg.slogdet(covariances)[1], q * through_z[0], information)

    def bounds(self, z: Floats, q: Floats, correlation: Floats) -> Floats:
        """On log BF, at E² for a marker in place of E³.

        zᵀAz is taken with Q² raised to a multiple of its mean, so that one decomposition serves all markers. And
        det(C + vQ²) ≥ Π(Lₑₑ² + vqₑ²), where L is the Cholesky factor of C.
        """
        squares, inverse = np.square(q), np.linalg.inv(correlation)
        usual = np.sqrt(np.maximum(squares.mean(axis=1, keepdims=True), 1e-6 * squares.mean() + 1e-12))
        values, vectors = np.linalg.eigh(correlation / (usual * usual.T))
        along_z, along_q, excess = (vectors / usual).T @ z, (vectors / usual).T @ q, (squares / usual**2).max(axis=0)
        products, levels = np.array([along_z * along_z, along_q * along_z, along_q * along_q]), self._split()[0]
        pivots = np.square(np.diagonal(np.linalg.cholesky(correlation)))[:, None]
        forms = [np.einsum("kem,em->km", products, 1 / (values[:, None] + level * excess)) for level in levels]
        log_dets = np.array([np.log(pivots + level * squares).sum(axis=0) for level in levels])
        single, information = q * (inverse @ z), squares * np.diagonal(inverse)[:, None]
        gained, spent = self._parts(np.stack(forms, axis=1), log_dets, single, information)
        return self.combined((gained - spent) / 2)

    def directions(self, components: Indices, z: Floats, q: Floats, correlation: Floats) -> Floats:
        """(C⁻¹ − Σ⁻¹)z for one component of each marker: the contrast of the traits on which its evidence rests."""
        pattern, scale = np.divmod(components, len(self.scales))
        equal = np.append(_CORRELATIONS, np.zeros(self.traits))[pattern, None, None]
        acts = np.vstack([np.ones((len(_CORRELATIONS), self.traits)), np.eye(self.traits)])[pattern]
        spread = acts * q.T * self.scales[scale, None]
        effects = spread[:, :, None] * spread[:, None] * (equal + (1 - equal) * np.eye(self.traits))
        without, beside = (np.linalg.solve(own, z.T[..., None]) for own in (correlation, correlation + effects))
        return (without - beside)[..., 0].T
