"""What the path, the loci, the scan and prediction may ask of a likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from bits_cli.arrays import Floats, Indices, joined, slices
from bits_cli.model.covariance.interface import HIGHEST_HERITABILITY, Covariance, Identity
from bits_cli.model.design import Column
from bits_cli.model.loci.conditional import Conditional
from bits_cli.model.loci.effects import EffectMixture
from bits_cli.model.loci.evidence import Evidence
from bits_cli.model.loci.pool import Pool
from bits_cli.model.markers import MarkerBlock, Markers, Scores, standardised, standardised_columns
from bits_cli.model.path.least_squares import OrderedLeastSquares
from bits_cli.model.path.steps import LinearSteps
from bits_cli.model.polygenic.kinship import Kinship
from bits_cli.model.prediction import Predictor
from bits_cli.model.priors import Posterior
from bits_cli.model.scan.tests import Tests

MOST_LOCI = 300  # Each costs a row of the pool's size, and a round of the search takes their square.


@dataclass(frozen=True)
class Likelihood(ABC):
    """g(E y) = Cα + X_γβ + u for n samples, with a flat prior on α, and u and the noise in `covariance`."""

    markers: Markers
    basis: Floats  # (c, n). Orthonormal rows that span the intercept and the covariates.
    y: Floats  # (n,). With the basis projected out.
    p: int
    covariance: Covariance = field(default_factory=Identity)
    unit: float = 1.0  # Of an effect, in the trait's own units.
    penalty: float = 1.0  # λ, for the loci and for prediction. A path's is in its posterior.
    nuisance: Floats = field(default_factory=lambda: np.empty((0, 0)))  # Rows that every model of a search has.
    evidence = Evidence  # Made from a pool, one of the `conditionals`, and the `effect_prior`.

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def df(self) -> int:
        return self.n - len(self.basis)

    @property
    def most_loci(self) -> int:
        return min(MOST_LOCI, self.df // 2)

    @property
    def highest_heritability(self) -> float:
        return HIGHEST_HERITABILITY

    @property
    def has_heavy_tails(self) -> bool:
        """Whether a test of one marker needs the saddlepoint."""
        return True

    def on_normal_scores(self) -> Self:
        """The ranks of the adjusted trait as normal scores, adjusted again; if the family has such a thing."""
        return self

    def needs_solve(self, marker: Column) -> bool:
        """Whether a model with it does, which others could then share."""
        return False

    def expect(self, markers: list[Column]) -> None:  # noqa: B027
        """Prepare for models with the first of these, and with as many of the rest as come at no extra cost."""

    def pool(self, indices: Indices | None, log_weights: dict[int, float] | None) -> Pool:
        """Of these markers, or all."""
        return Pool(self.markers.subset(indices), None, log_weights)

    def survey(self, ask: Callable[[Pool], Scores], size: int, log_weights: dict[int, float] | None) -> Scores:
        """Of all markers, in pools of this size. `ask` may travel to another machine."""
        return joined(self.markers.visit(partial(_in_pools, ask, size, log_weights)))

    def _rows(self, members: list[Column]) -> Floats:
        """Of a model, with the covariates projected out."""
        return np.vstack([*self.nuisance, standardised(members, self.basis)])

    def least_squares(self, indices: Indices) -> OrderedLeastSquares:
        rows = standardised_columns(self.markers, indices, self.basis)
        if self.covariance.is_plain:  # Without a copy, since the rows can be as many as the samples.
            return OrderedLeastSquares(rows, self.y)
        rows = self.covariance.whiten(np.vstack([self.y, rows]))
        return OrderedLeastSquares(rows[1:], rows[0])

    @property
    def details(self) -> dict[str, Any]:
        """What the provenance should know of the fit."""
        return {}

    @abstractmethod
    def effect_prior(self, precision: float | None) -> EffectMixture:
        """Of one scale, if the user has given λ."""

    @abstractmethod
    def refit(self, members: list[Column], heritability: float | None, precision: float | None) -> Self:
        """For a search: with this h, or else the one that suits the model; and this λ, or else a weak one."""

    @abstractmethod
    def for_prediction(self, members: list[Column]) -> Self:
        """With the penalty that suits these markers."""

    @abstractmethod
    def steps(self, posterior: Posterior, limit: int) -> LinearSteps: ...

    @abstractmethod
    def conditionals(self, members: list[Column]) -> Callable[[int | None], Conditional]:
        """This model, less the member with a given number."""

    @abstractmethod
    def log_marginal(self, members: list[Column]) -> float:
        """log p(y | γ), relative to the empty model."""

    @abstractmethod
    def variances(self, members: list[Column]) -> tuple[float, float]:
        """Of the polygenic term and of the noise, beside these markers, in the trait's units."""

    @abstractmethod
    def estimates(self, members: list[Column]) -> tuple[Tests, Floats]:
        """Each member given the others, and the share of the variance that it explains."""

    @abstractmethod
    def single_tests(self, corrects_tails: bool) -> Tests:
        """Of every marker alone."""

    @abstractmethod
    def predictor(self, indices: Indices, kinship: Kinship | None, draws: int) -> Predictor:
        """From these markers, at this h and λ. A λ of 0 is least squares."""

    @abstractmethod
    def accuracy(self, predicted: Floats, observed: Floats) -> dict[str, object]:
        """Of a predictor's values."""


def _in_pools(ask: Callable[[Pool], Scores], size: int, weights: dict[int, float] | None, block: MarkerBlock) -> Scores:
    spans = slices(len(block.design.norms), size)
    answers = [ask(Pool(block, np.arange(span.start, span.stop), weights)) for span in spans]
    return joined(answers) if answers else Scores(np.zeros(0, np.int64), np.zeros(0))
