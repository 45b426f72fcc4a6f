"""Several traits as one subject of the search for loci."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from bits_cli.arrays import Indices, joined, slices
from bits_cli.model.covariance.interface import HIGHEST_HERITABILITY
from bits_cli.model.design import Column
from bits_cli.model.joint.conditional import ENOUGH_PROBES, JointConditional
from bits_cli.model.joint.evidence import JointEvidence
from bits_cli.model.joint.patterns import PatternMixture
from bits_cli.model.joint.pool import JointPool, Panel
from bits_cli.model.likelihood.gaussian import Gaussian
from bits_cli.model.likelihood.interface import MOST_LOCI, Likelihood
from bits_cli.model.loci.pool import Pool
from bits_cli.model.loci.search import Found, pool_size
from bits_cli.model.markers import Markers, Scores

_PROBES_FOR_EACH = 80  # Trait. The noise of C then adds under 3% to the χ² of a marker that is no probe.
_FULL_SIZE_UP_TO = 8  # Traits. Each holds a row of the pool's size for each locus, so beyond this, both shrink.
_FEWEST_LOCI = 60
_STEP, _LEAST_RATIO = 0.1, 0.05  # A grid of log(τ + 0.05). It moves an h of 0.5 by at most 0.013.


def probe_count(traits: int, p: int) -> int:
    """All markers, if that costs no more than some of them and a pool beside."""
    count = max(ENOUGH_PROBES, _PROBES_FOR_EACH * traits)
    return p if p <= 3 * count else count


def joint_pool_size(traits: int, n: int, p: int) -> int:
    return max(pool_size(n) // traits, probe_count(traits, p))


def most_joint_loci(traits: int) -> int:
    return max(MOST_LOCI * _FULL_SIZE_UP_TO // max(traits, _FULL_SIZE_UP_TO), _FEWEST_LOCI)


@dataclass(frozen=True)
class JointLikelihood:
    """E likelihoods, each with its own samples, covariates, h and P, that have the same markers in their models."""

    traits: Sequence[Likelihood]
    panel: Panel
    probes: JointPool  # Markers that stand for all, in the scores' correlation.
    evidence = JointEvidence

    @staticmethod
    def of(traits: Sequence[Likelihood], panel: Panel) -> "JointLikelihood":
        places = np.linspace(0, len(panel.index) - 1, probe_count(len(traits), len(panel.index))).round()
        probes = panel.index[places.astype(np.int64)] if len(places) < len(panel.index) else None
        return JointLikelihood(traits, panel, panel.pool(probes, None))

    @property
    def markers(self) -> Markers:
        return self.panel.markers

    @property
    def p(self) -> int:
        return len(self.panel.index)

    @property
    def most_loci(self) -> int:
        return min(most_joint_loci(len(self.traits)), *(trait.most_loci for trait in self.traits))

    def _own(self, trait: int, members: Sequence[Column]) -> list[Column]:
        return list(self.panel.columns(trait, members).values())

    def effect_prior(self, precision: float | None) -> PatternMixture:
        return PatternMixture.of(self.traits[0].effect_prior(precision).scales, len(self.traits))

    def refit(self, members: list[Column], heritability: float | None, precision: float | None) -> Self:
        def refit_trait(trait: int) -> Likelihood:
            before = self.traits[trait]
            fit = before.refit(self._own(trait, members), heritability, precision)
            if not members or heritability is not None or fit.covariance.is_exact or not isinstance(fit, Gaussian):
                return fit
            # Most loci hardly move most traits' h. On a grid it then stays, and so do the trait's solves.
            rounded = _on_grid(fit.covariance.variance_ratio)
            return before if rounded == before.covariance.heritability else fit.refit([], rounded, precision)

        self.panel.forget_all_but(members)
        return replace(self, traits=self.panel.each(refit_trait))

    def needs_solve(self, marker: Column) -> bool:
        return any(
            own.needs_solve(each) for trait, own in enumerate(self.traits) for each in self._own(trait, [marker])
        )

    def expect(self, markers: list[Column]) -> None:
        self.panel.each(lambda trait: self.traits[trait].expect(self._own(trait, markers)))

    def conditionals(self, members: list[Column]) -> Callable[[int | None], JointConditional]:
        columns = [self.panel.columns(trait, members) for trait in range(len(self.traits))]
        givens = self.panel.each(lambda trait: self.traits[trait].conditionals(list(columns[trait].values())))
        ranks = [{number: rank for rank, number in enumerate(own)} for own in columns]

        @lru_cache(2)
        def given(number: int | None) -> JointConditional:
            traits = [
                own(None if number is None else rank.get(number)) for own, rank in zip(givens, ranks, strict=True)
            ]
            return JointConditional(traits, self.panel, self.probes)

        return given

    def pool(self, indices: Indices | None, log_weights: dict[int, float] | None) -> JointPool:
        if indices is None and len(self.probes.index) == self.p:
            return JointPool(self.probes.block, self.probes.shares, log_weights)
        return self.panel.pool(indices, log_weights)

    def survey(self, ask: Callable[[Pool], Scores], size: int, log_weights: dict[int, float] | None) -> Scores:
        """In this process, since a marker's scores in all traits must meet."""
        return joined([ask(self.pool(self.panel.index[span], log_weights)) for span in slices(self.p, size)])


def _on_grid(variance_ratio: float) -> float:
    """The nearest h."""
    steps = round(np.log1p(variance_ratio / _LEAST_RATIO) / _STEP)
    return min(1 - 1 / (1 + _LEAST_RATIO * float(np.expm1(steps * _STEP))), HIGHEST_HERITABILITY)


def found_in_trait(found: Found[JointLikelihood], trait: int) -> Found[Likelihood]:
    """The shared loci that one trait can test, as if its own search had found them."""
    own = found.likelihood.panel.columns(trait, found.leads)
    loci, fits = [found.loci[number] for number in own], (found.before, found.likelihood)
    before, after = (fit.traits[trait] for fit in fits)
    return Found(loci, list(own.values()), before, after, found.effects, found.odds, found.log_prior, False)
