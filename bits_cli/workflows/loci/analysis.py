"""One trait's loci, and the way back from the scale of the search to the trait's own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from bits_cli.arrays import Floats
from bits_cli.model.design import Column
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.loci.search import Found, Prior
from bits_cli.model.scan.tests import Tests


@dataclass(frozen=True)
class Analysis:
    found: Found[Likelihood]
    natural: Likelihood  # The trait as it is, with nothing fitted.
    prior: Prior
    is_ranked: bool

    def _in_own_units(self, searched: Likelihood, members: list[Column], is_adjusted: bool) -> Likelihood:
        """`searched` itself, if it has neither ranks nor unwanted nuisance rows."""
        nuisance = searched.nuisance if is_adjusted else self.natural.nuisance
        if not self.is_ranked and len(nuisance) == len(searched.nuisance):
            return searched
        return replace(self.natural, nuisance=nuisance).refit(members, self.prior.heritability, self.prior.precision)

    @cached_property
    def heritability_before(self) -> float:
        return self._in_own_units(self.found.before, [], False).covariance.heritability

    @cached_property
    def predictive(self) -> Likelihood:
        """New samples have their own missing calls, so it leaves those out."""
        fitted = self._in_own_units(self.found.likelihood, self.found.leads, False)
        return fitted if self.prior.precision else fitted.for_prediction(self.found.leads)

    @cached_property
    def searched_estimates(self) -> tuple[Tests, Floats]:
        return self.found.likelihood.estimates(self.found.leads)

    @cached_property
    def estimates(self) -> tuple[Tests, Floats]:
        """Effects in the trait's units, with the p-values of the search; and the variance that each lead explains."""
        if not self.is_ranked:
            return self.searched_estimates
        tests, explained = self._in_own_units(self.found.likelihood, self.found.leads, True).estimates(self.found.leads)
        return replace(tests, log_p_values=self.searched_estimates[0].log_p_values), explained

    def scan(self, single_tests: Callable[[list[tuple[Likelihood, bool]]], list[Tests]]) -> Tests:
        """Likewise, for every marker alone."""
        searched = self.found.before
        found = single_tests(
            [(searched, True), *([(self._in_own_units(searched, [], True), False)] if self.is_ranked else [])]
        )
        return replace(found[0], effects=found[-1].effects, errors=found[-1].errors)
