"""The logistic model, as a family for the search."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask
from bits_cli.genotypes.store import Store
from bits_cli.model.design import Design
from bits_cli.model.loci.family import Estimates
from bits_cli.model.loci.prediction import DRAWS, Weights
from bits_cli.model.logistic.baseline import WEAK, precision_of
from bits_cli.model.logistic.gains import LogisticGains, score_and_information, standardised
from bits_cli.model.logistic.mode import Mode, climb
from bits_cli.model.polygenic.variances import maximise
from bits_cli.model.significance import log_p_of_z

_LEAST_PENALTY = 0.05  # Below this, a marker that separates would drive the prior of all the others.
_SAMPLED = 10_000
_BEYOND_DOUBT = 42  # The χ² of p = 1e-10.
_NULL_MEDIAN, _MEDIAN_ERROR = 0.4549, 2.33  # Of χ² on one degree of freedom; the second is relative, for one marker.


class Logistic:
    share: float = 0.0
    penalty: float
    inflation: float = 1.0
    _is_deflated = False

    def __init__(self, store: Store, baseline: Mode, penalty: float | None) -> None:
        """A penalty of None is fitted."""
        self._store, self._baseline, self._fixed = store, baseline, penalty
        self._covariates = len(baseline.rows)
        self.refit([])

    @property
    def precision(self) -> float:
        return precision_of(self.penalty, self._baseline)

    def refit(self, members: Sequence[int]) -> None:
        n = self._store.sample_count
        self.penalty = self._fixed or n / 50
        if members and not self._fixed:

            def log_marginal(log_penalty: float) -> float:
                return self.mode(members, precision_of(np.exp(log_penalty), self._baseline)).log_marginal

            self.penalty = float(np.exp(maximise(log_marginal, np.log(_LEAST_PENALTY), np.log(n / 10))))
        if members:  # Before any locus is in the model, the strong ones would deflate themselves away.
            if not self._is_deflated:  # The weaker of these may be the inflation itself.
                members = np.compress(2 * self._drops(self.mode(members)) > _BEYOND_DOUBT, members).tolist()
            self.inflation, self._is_deflated = self._inflation_beside(self.mode(members)), True

    def _drops(self, mode: Mode) -> Floats:
        """Of ℓ, without each marker."""
        rows = range(self._covariates, len(mode.rows))
        return np.maximum([mode.log_likelihood - mode.without(row).log_likelihood for row in rows], 0)

    def _inflation_beside(self, mode: Mode) -> float:
        """The markers' median χ² as a multiple of its null value, less two standard errors, and at least 1."""
        p = len(self._store.stats.index)
        sampled = self._store.subset(np.arange(0, p, -(-p // _SAMPLED)))
        score, information = score_and_information(sampled, mode)
        is_open = information > 1e-6 * mode.weights.sum()
        squares = np.square(score[is_open]) / information[is_open]
        if not len(squares):
            return 1.0
        return max(float(np.median(squares) / _NULL_MEDIAN * np.exp(-2 * _MEDIAN_ERROR / np.sqrt(len(squares)))), 1.0)

    def mode(self, members: Sequence[int], precision: float | None = None) -> Mode:
        rows = standardised(self._store, np.array(members, dtype=np.int64))
        return climb(self._baseline.joined(rows, precision or self.precision))

    def scorer(self, pool: Design, positions: Indices) -> "_Scorer":
        return _Scorer(self, pool.store, self._covariates)

    def log_marginal(self, members: Sequence[int]) -> float:
        return self.mode(members).log_marginal - self._baseline.log_marginal

    def estimates(self, members: Sequence[int]) -> Estimates:
        """Nearly maximum likelihood, and likelihood-ratio tests, which hold up when a marker separates."""
        mode, own = self.mode(members, WEAK), slice(self._covariates, None)
        drops = self._drops(mode)
        errors = np.linalg.norm(mode.inverse_root, axis=0)[own]
        return Estimates(
            mode.coefficients[own], errors, log_p_of_z(np.sqrt(2 * drops)), drops / -self._baseline.log_likelihood
        )

    def weights(self, members: Sequence[int]) -> Weights:
        """On the scale of log odds, with errors drawn from the Laplace approximation."""
        ordered = sorted(members)
        mode, stats = self.mode(ordered), self._store.stats.take(np.array(ordered, dtype=np.int64))
        errors = np.random.default_rng(0).standard_normal((DRAWS, len(mode.rows))) @ mode.inverse_root
        of_basis, effects = np.hsplit(np.vstack([mode.coefficients, errors]), [self._covariates])
        return Weights(stats.index, stats.mean, effects * stats.slope, of_basis * np.sqrt(len(mode.signs)), 0.0)


class _Scorer:
    def __init__(self, model: Logistic, store: Store, covariates: int) -> None:
        self._model, self._store, self._covariates, self._reach = model, store, covariates, store.reach()
        self._members: list[int] | None = None

    def gains(self, members: Sequence[int], without: int | None = None) -> "_Deflated":
        if list(members) != self._members:
            self._members, self._mode = list(members), self._model.mode(members)
        mode = self._mode if without is None else self._mode.without(self._covariates + without)
        model, n = self._model, self._store.sample_count
        gains = LogisticGains(self._store, self._reach, mode, model.precision)
        return _Deflated(gains, model.inflation, np.log1p(n / model.penalty) / 2)


@dataclass
class _Deflated:
    """Genomic control. Without a kinship term, loci that are too weak to find make relatives alike, and so inflate
    every marker's evidence. `cost` is about what a marker without any evidence loses, which is not scaled."""

    gains: LogisticGains
    inflation: float
    cost: float
    at_once: int = 4

    @property
    def values(self) -> Floats:
        return (self.gains.values + self.cost) / self.inflation - self.cost

    @property
    def is_exact(self) -> Mask:
        return self.gains.is_exact

    def settle(self, places: Indices) -> None:
        self.gains.settle(places)
