"""The logistic mixed model, for cases and controls."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np

from bits_cli.arrays import Floats, Indices, joined
from bits_cli.model.accuracy import binary_scores
from bits_cli.model.design import Column
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.loci.conditional import Conditional
from bits_cli.model.loci.effects import EffectMixture
from bits_cli.model.logistic.baseline import WEAK, precision_of
from bits_cli.model.logistic.inflation import inflation_beside
from bits_cli.model.logistic.mixed import MixedMode, fit_mixed
from bits_cli.model.logistic.mode import Mode, newton
from bits_cli.model.markers import standardised, standardised_columns
from bits_cli.model.path.steps import LogisticSteps
from bits_cli.model.polygenic.kinship import Kinship
from bits_cli.model.prediction import Predictor, Solution, best_linear_predictor
from bits_cli.model.priors import Posterior
from bits_cli.model.ridge import RidgeFit
from bits_cli.model.saddlepoint import BernoulliTails
from bits_cli.model.scan.logistic import scan_logistic
from bits_cli.model.scan.mixed import scan
from bits_cli.model.scan.tests import Tests
from bits_cli.model.significance import log_p_of_chi_square

_SCALES = 0.15, 0.3, 0.6, 1.2  # Log odds. They are those of a linear trait, for a liability that spreads by about 3.
_HIGHEST_HERITABILITY = 0.9  # Beyond this, u alone separates the cases, and Laplace's approximation fails.
_TOLERANCE = 0.02  # Of h. Its standard error is several times that, and each trial costs a factor of V.
_LEAST_DISPERSION = 0.8  # A guard. It is about 0.9 on mice and on maize.
_MODEST_EFFECT = 0.25  # Log odds. Up to this, a marker's Wald test is within a few per cent of its score test.
_BEYOND_DOUBT = 42  # The χ² of p = 1e-10.


@dataclass
class _Last:
    """The mode that was found last, from which the next search for one starts."""

    coefficients: dict[int, float] = field(default_factory=dict)  # By marker; the other rows count down from −1.
    dual: Floats | None = None


@dataclass(frozen=True)
class Binomial(Likelihood):
    """logit P(y = 1) = Cα + X_γβ + u, with β ~ N(0, I/(penalty·ȳ(1 − ȳ))) and u ~ N(0, (π²/3)τK).

    So h is the polygenic share of the liability. Without a kinship, loci that are too weak to find make relatives
    alike, and the evidence is divided by the inflation that is left: genomic control (Devlin and Roeder, 1999).
    """

    baseline: Mode = field(kw_only=True)  # The model of the covariates.
    inflation: float | None = None  # Without a kinship.
    dispersion: float = 1.0  # With one: what the markers' mean χ² would be, if it were not divided by this.
    _modes: dict[tuple[int, ...], MixedMode] = field(default_factory=dict, init=False)
    _last: _Last = field(default_factory=_Last)

    @property
    def details(self) -> dict[str, Any]:
        cases = int(np.sum(self.baseline.signs > 0))
        return {"cases": cases, "deflated_by": self.inflation or 1.0}

    @property
    def highest_heritability(self) -> float:
        return _HIGHEST_HERITABILITY

    def effect_prior(self, precision: float | None) -> EffectMixture:
        return EffectMixture.even(*([precision_of(precision, self.baseline) ** -0.5] if precision else _SCALES))

    def _start(self, members: list[Column]) -> Mode:
        return self.baseline.joined(self._rows(members), precision_of(self.penalty, self.baseline))

    def _fit(self, members: list[Column], is_rough: bool = False) -> MixedMode:
        start, last = self._start(members), self._last
        keys = [*range(-1, len(members) - len(start.rows) - 1, -1), *(member.index for member in members)]
        guesses = [last.coefficients.get(*entry) for entry in zip(keys, start.coefficients.tolist(), strict=True)]
        dual = np.zeros(self.n) if last.dual is None else last.dual
        found = fit_mixed(replace(start, coefficients=np.array(guesses)), dual, self.covariance, is_rough)
        last.coefficients, last.dual = dict(zip(keys, found.mode.coefficients, strict=True)), found.dual
        return found

    def _mode(self, members: list[Column]) -> MixedMode:
        """Its rows are the covariates, the nuisance rows, and the members in the order of the input."""
        members = sorted(members, key=lambda member: member.index)
        if (key := tuple(member.index for member in members)) not in self._modes:
            if len(self._modes) > 2 * len(members) + 2:
                del self._modes[next(iter(self._modes))]
            self._modes[key] = self._fit(members)
        return self._modes[key]

    def _at(self, penalty: float, heritability: float) -> Self:
        return replace(self, covariance=self.covariance.at(float(heritability)), penalty=penalty, dispersion=1.0)

    def refit(self, members: list[Column], heritability: float | None, precision: float | None) -> Self:
        from scipy.optimize import minimize_scalar

        penalty = precision or _SCALES[-1] ** -2 / precision_of(1, self.baseline)
        at = partial(self._at, penalty)
        if not self.covariance.has_kinship:
            return at(0)._with_genomic_control(members)
        if heritability is not None:
            return at(heritability)

        @cache
        def deviance(h: float) -> float:
            return -at(h)._fit(members, is_rough=True).log_marginal

        found = minimize_scalar(deviance, bounds=(0, _HIGHEST_HERITABILITY), options={"xatol": _TOLERANCE}).x
        ends = [end for end in (0, _HIGHEST_HERITABILITY) if abs(found - end) < 2 * _TOLERANCE]
        if not (fitted := at(min([*ends, found], key=deviance))).covariance.heritability:
            return fitted
        return replace(fitted, dispersion=max(fitted._fit(members, is_rough=True).dispersion(), _LEAST_DISPERSION))

    def _with_genomic_control(self, members: list[Column]) -> Self:
        if not members:  # Before any locus is in the model, the strong ones would deflate themselves away.
            return self
        if self.inflation is None:  # The weaker of these may be the inflation itself.
            members = [own for own, drop in zip(members, self._drops(members), strict=True) if 2 * drop > _BEYOND_DOUBT]
        return replace(self, inflation=inflation_beside(self._mode(members).mode, self.markers, self.p))

    def _drops(self, members: list[Column]) -> Floats:
        """Of ℓ without u, when each member is left out."""
        mode = newton(self.baseline.joined(self._rows(members), WEAK))
        rows = range(len(mode.rows) - len(members), len(mode.rows))
        return np.maximum([mode.log_likelihood - mode.without(row).log_likelihood for row in rows], 0)

    def _effects(self, members: list[Column]) -> tuple[Floats, Floats]:
        """With their variances."""
        fitted, ranks = self._mode(members), np.argsort(np.argsort([member.index for member in members]))
        rows = len(fitted.mode.rows) - len(members) + ranks
        return fitted.mode.coefficients[rows], np.diagonal(np.linalg.inv(fitted.hessian))[rows]

    def for_prediction(self, members: list[Column]) -> Self:
        """One step of EM, from a prior that hardly shrinks."""
        if not members:
            return self
        effects, variances = self._effects(members)
        return replace(
            self, penalty=1 / float(np.mean(np.square(effects) + variances)) / precision_of(1, self.baseline)
        )

    def steps(self, posterior: Posterior, limit: int) -> LogisticSteps:
        return LogisticSteps(self.baseline, self.y, self.basis, self.covariance, posterior, limit)

    def conditionals(self, members: list[Column]) -> Callable[[int | None], Conditional]:
        @cache
        def given(number: int | None) -> Conditional:
            rest = [member for at, member in enumerate(members) if at != number]
            if number is None or self.covariance.is_exact:  # W changes with the model, so each is fitted anew.
                return self._conditional(rest)
            mode, row = self._mode(members).mode, -sum(own.index >= members[number].index for own in members)
            if abs(mode.coefficients[row]) > _MODEST_EFFECT:
                return self._conditional(rest, members[number]).without(-1)
            # A fit takes many solves. So it only leaves the linear model that Laplace's approximation makes.
            return replace(given(None).without(row), tails=partial(_tails, mode.without(row)))

        return given

    def _conditional(self, members: list[Column], extra: Column | None = None) -> Conditional:
        """With the W of the members' model. An `extra` row is there to be taken out again."""
        fitted = self._mode(members)
        mode, weighted, through_v = fitted.mode, fitted.covariance, fitted.through_v
        alike, precision = (precision_of(own, self.baseline) for own in (weighted.variance, self.penalty))
        working = mode.residual + mode.coefficients @ through_v  # V⁻¹ times the working response.
        rows, precisions, with_y = mode.rows, mode.precisions, fitted.hessian @ mode.coefficients
        if extra:
            x = standardised([extra], self.basis)
            rows, through_v = np.vstack([rows, x]), np.vstack([through_v, weighted.apply(x)])
            precisions, with_y = np.append(precisions, precision), np.append(with_y, x @ working)
        gram = rows @ through_v.T
        whole = Conditional(
            np.vstack([working, through_v]),
            RidgeFit.of((gram + gram.T) / 2 + np.diag(precisions), with_y, 1, 1e-12),
            partial(weighted.norms, alike=alike / (1 + alike)),
            partial(_tails, mode),
            weighted.apply,
            dispersion=self.inflation or self.dispersion,
        )
        if self.covariance.is_exact:
            return whole
        return whole.approximated(rows[len(self.basis) :], weighted.approximate, precision)

    def log_marginal(self, members: list[Column]) -> float:
        return self._mode(members).log_marginal - self._mode([]).log_marginal

    def variances(self, members: list[Column]) -> tuple[float, float]:
        """On the scale of the liability, whose noise has the logistic distribution."""
        return self.covariance.variance_ratio * np.pi**2 / 3, np.pi**2 / 3

    def estimates(self, members: list[Column]) -> tuple[Tests, Floats]:
        """Nearly maximum likelihood, and score tests with the saddlepoint, which hold up when a marker separates."""
        given, chi_squares = self.conditionals(members), np.empty(len(members))
        for number, member in enumerate(members):
            without, x = given(number), standardised([member], self.basis)
            normal, _ = without.statistics(a := x @ without.residual, x @ without.project(x)[0])
            [chi_squares[number]] = without.tails(without.residual)(x, np.copysign(normal**0.5, a))
        effects, variances = replace(self, penalty=WEAK / precision_of(1, self.baseline))._effects(members)
        tests = Tests(effects, np.sqrt(variances), log_p_of_chi_square(chi_squares), np.ones(len(members), bool))
        return tests, self._drops(members) / -self.baseline.log_likelihood

    def single_tests(self, corrects_tails: bool) -> Tests:
        if self.covariance.has_kinship:
            return scan(self.markers, self.conditionals([])(None), True)
        baseline = self._mode([]).mode if len(self.nuisance) else self.baseline
        return joined(self.markers.visit(partial(scan_logistic, baseline)))

    def accuracy(self, predicted: Floats, observed: Floats) -> dict[str, object]:
        return binary_scores(predicted, observed)

    def predictor(self, indices: Indices, kinship: Kinship | None, draws: int) -> Predictor:
        """On the scale of log odds. The errors are those of the linear model that Laplace's approximation makes."""
        indices, covariates = np.sort(indices), len(self.basis)
        fitted = self._mode(self.markers.columns(indices))
        mode, weighted = fitted.mode, fitted.covariance

        stats, x = self.markers.stats(indices), standardised_columns(self.markers, indices, self.basis[:1])

        def solve(traits: Floats) -> Solution:
            coefficients = np.linalg.solve(fitted.hessian, fitted.through_v @ traits.T).T
            duals = weighted.apply(traits) - coefficients @ fitted.through_v
            coefficients[0], duals[0] = mode.coefficients, mode.residual
            of_basis, effects = np.hsplit(coefficients, [covariates])
            return effects, of_basis * self.n**0.5 - effects @ x @ self.basis.T, weighted.variance * duals

        variances = 1 / precision_of(self.penalty, self.baseline), 1 / weighted.weights, weighted.variance
        return best_linear_predictor(stats, x, kinship, variances, solve, draws, 0.0)


def _tails(mode: Mode, residual: Floats) -> BernoulliTails:
    return BernoulliTails(mode)
