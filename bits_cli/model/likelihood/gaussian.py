"""The linear mixed model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.genotypes.products import WIDE_LANES
from bits_cli.model.accuracy import scores
from bits_cli.model.covariance.norms import Norms
from bits_cli.model.covariance.variances import fit_heritability, fit_penalty
from bits_cli.model.design import Column, Design, project_out
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.loci.conditional import Conditional
from bits_cli.model.loci.effects import EffectMixture
from bits_cli.model.markers import standardised, standardised_columns
from bits_cli.model.path.steps import LinearSteps
from bits_cli.model.polygenic.kinship import Kinship
from bits_cli.model.prediction import Predictor, Solution, best_linear_predictor
from bits_cli.model.priors import Posterior, Ridge
from bits_cli.model.ridge import RidgeFit
from bits_cli.model.row_cache import RowCache
from bits_cli.model.saddlepoint import EmpiricalTails
from bits_cli.model.scan.mixed import scan
from bits_cli.model.scan.tests import Tests
from bits_cli.model.shape import Shape, normal_scores
from bits_cli.model.significance import log_p_of_chi_square

_SCALES = 0.05, 0.1, 0.2, 0.4  # Of the trait's standard deviation: loci that explain from 0.25% to 16% of it.
_WEAK_PRECISION = 10.0  # For the rows of the model: an effect of 0.3, between the two largest scales.


@dataclass(frozen=True)
class Gaussian(Likelihood):
    """y = Cα + X_γβ + u + e, with Var(u + e) = σ²V and β ~ N(0, σ²I/penalty) (Henderson, 1975)."""

    in_basis: Floats | float = 0.0  # What was projected out of y, in the basis.
    _through_p: RowCache = field(default_factory=RowCache, init=False)  # P times the rows that it has met.
    _roughly: RowCache = field(default_factory=RowCache, init=False)  # P̃ times them.

    def on_normal_scores(self) -> Self:
        y = project_out(self.basis, normal_scores(np.round(self.y, 9)))  # Ties must survive the projection.
        return replace(self, y=y / np.sqrt(y @ y / self.df))

    def effect_prior(self, precision: float | None) -> EffectMixture:
        return EffectMixture.even(precision**-0.5) if precision else EffectMixture.even(*_SCALES)

    def refit(self, members: list[Column], heritability: float | None, precision: float | None) -> Self:
        # σ² is only the noise, so the penalty must fall with it for an effect to keep its size on the trait's scale.
        precision = precision or _WEAK_PRECISION
        if heritability is None:
            heritability = fit_heritability(self.covariance, self.y, self._rows(members), self.df, precision)
        return replace(self, covariance=self.covariance.at(heritability), penalty=precision * (1 - heritability))

    def for_prediction(self, members: list[Column]) -> Self:
        return replace(self, penalty=fit_penalty(self._fit(members)[1], self.df)) if members else self

    def steps(self, posterior: Posterior, limit: int) -> LinearSteps:
        return LinearSteps(self.y, self.basis, self.covariance, posterior, limit)

    def _apply(self, rows: Floats) -> Floats:
        return self._through_p.of(rows, self.covariance.apply)

    def needs_solve(self, marker: Column) -> bool:
        return not self.covariance.is_exact and not self._through_p.has(marker.standardised(self.basis))

    def expect(self, markers: list[Column]) -> None:
        if wanted := {marker.index: marker for marker in markers if self.needs_solve(marker)}:
            self._apply(standardised(list(wanted.values())[:WIDE_LANES], self.basis))

    def _fit(self, members: list[Column]) -> tuple[Floats, RidgeFit]:
        return self._fit_rows(self._rows(members))

    def _fit_rows(self, rows: Floats) -> tuple[Floats, RidgeFit]:
        through_p = self._apply(rows := np.vstack([self.y, rows]))
        gram = rows @ through_p.T
        return through_p, RidgeFit.of(gram[1:, 1:], gram[0, 1:], gram[0, 0], self.penalty)

    @cached_property
    def _deviations(self) -> Floats:
        """Of each entry of Py, over σ."""
        return np.sqrt(np.maximum(self.covariance.diagonal(self.basis), 1e-9))

    def conditionals(self, members: list[Column]) -> Callable[[int | None], Conditional]:
        norms, tails = partial(_norms, self.covariance.heritability), partial(_tails, self._deviations)
        whole = Conditional(*self._fit_rows(rows := self._rows(members)), norms, tails, self._apply, self.df)
        if not self.covariance.is_exact:
            approximate = partial(self._roughly.of, function=self.covariance.approximate)
            whole = whole.approximated(rows, approximate, self.penalty)
        return lambda number: whole if number is None else whole.without(number - len(members))

    def log_marginal(self, members: list[Column]) -> float:
        full, empty = self._fit(members)[1], self._fit([])[1]
        log_det, rss_share = full.log_det - empty.log_det, full.rss / empty.rss
        return float(Ridge(self.penalty).log_marginal(len(members), log_det, rss_share, self.df))

    def _noise(self, fit: RidgeFit) -> float:
        return self.unit**2 * fit.rss / max(self.df - 2, 1)

    def variances(self, members: list[Column]) -> tuple[float, float]:
        noise = self._noise(self._fit(members)[1])
        return noise * self.covariance.variance_ratio, noise

    def estimates(self, members: list[Column]) -> tuple[Tests, Floats]:
        """Generalised least squares. Unless the saddlepoint raises it, the p-value is that of effect/se."""
        flat = replace(self, penalty=1e-12 * self.df)
        given, x, own = flat.conditionals(members), standardised(members, self.basis), slice(len(self.nuisance), None)
        fit, chi_squares = given(None).ridge, np.empty(len(members))
        for number, member in enumerate(members):
            without, effect = given(number), fit.effects[own][number : number + 1]
            normal, _ = without.statistics(effect / fit.variances[own][number], 1 / fit.variances[own][number, None])
            [chi_squares[number]] = without.tails(without.residual)(
                member.stored[None], np.copysign(normal**0.5, effect)
            )
        df = self.df - len(fit.effects)
        errors, log_p = np.sqrt(fit.variances[own] * fit.rss / df), log_p_of_chi_square(chi_squares, self.df, df)
        explained = np.minimum(np.square(fit.effects[own]) * np.square(x).sum(axis=1) / (self.y @ self.y), 1)
        return Tests(fit.effects[own], errors, log_p, np.ones(len(members), bool)), explained

    @property
    def has_heavy_tails(self) -> bool:
        return Shape.of(self.y).has_heavy_tails

    def single_tests(self, corrects_tails: bool) -> Tests:
        return scan(self.markers, self.conditionals([])(None), corrects_tails and self.has_heavy_tails)

    def accuracy(self, predicted: Floats, observed: Floats) -> dict[str, object]:
        return scores(predicted, observed, self.unit)

    def predictor(self, indices: Indices, kinship: Kinship | None, draws: int) -> Predictor:
        basis, covariance, tau = self.basis, self.covariance, self.covariance.variance_ratio
        x = standardised_columns(self.markers, indices, basis[:1])
        p_x = covariance.apply(standardised_columns(self.markers, indices, basis))
        fit = RidgeFit.of(x @ p_x.T, p_x @ self.y, float(self.y @ covariance.apply(self.y)), self.penalty or 1)
        noise = self._noise(fit)

        def solve(traits: Floats) -> Solution:
            traits[0] = self.unit * self.y
            effects = traits @ p_x.T @ fit.inverse_root.T @ fit.inverse_root
            if not self.penalty:
                effects[0] = self.unit * np.nan_to_num(self.least_squares(indices).effects(len(indices)))
            left = traits - effects @ x
            through_p = covariance.apply(project_out(basis, left))
            of_basis = (left - covariance.noise * through_p) @ basis.T
            of_basis[0] += self.unit * self.in_basis
            return effects, of_basis, tau * through_p

        variances = noise / fit.penalty, np.full(self.n, noise) * covariance.noise, noise * tau
        return best_linear_predictor(self.markers.stats(indices), x, kinship, variances, solve, draws, noise)


def _norms(heritability: float, design: Design, norms: Callable[[float], Norms]) -> Norms:
    return norms(heritability)


def _tails(deviations: Floats, residual: Floats) -> EmpiricalTails:
    return EmpiricalTails(residual / deviations)
