"""The logistic model, as a family for the search."""

from collections.abc import Sequence

import numpy as np

from bits_cli.arrays import Indices
from bits_cli.genotypes.store import Store
from bits_cli.model.design import Design
from bits_cli.model.loci.family import Estimates
from bits_cli.model.loci.prediction import DRAWS, Weights
from bits_cli.model.logistic.baseline import WEAK, precision_of
from bits_cli.model.logistic.gains import LogisticGains, standardised
from bits_cli.model.logistic.mode import Mode, climb
from bits_cli.model.polygenic.variances import maximise
from bits_cli.model.significance import log_p_of_z

_LEAST_PENALTY = 0.05  # Below this, a marker that separates would drive the prior of all the others.


class Logistic:
    share: float = 0.0
    penalty: float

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
        losses = [mode.log_likelihood - mode.without(row).log_likelihood for row in range(len(mode.rows))[own]]
        drops = np.maximum(losses, 0)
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

    def gains(self, members: Sequence[int], without: int | None = None) -> LogisticGains:
        if list(members) != self._members:
            self._members, self._mode = list(members), self._model.mode(members)
        mode = self._mode if without is None else self._mode.without(self._covariates + without)
        return LogisticGains(self._store, self._reach, mode, self._model.precision)
