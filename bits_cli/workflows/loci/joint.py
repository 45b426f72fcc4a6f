"""`--joint`: the traits' shared loci as tables, and what is recorded of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats, Indices
from bits_cli.errors import some_of
from bits_cli.genotypes.store import MarkerStats
from bits_cli.journal import Journal
from bits_cli.model.joint.conditional import LEAST_EIGENVALUE
from bits_cli.model.joint.estimates import JointEstimates, estimate_jointly
from bits_cli.model.joint.likelihood import JointLikelihood
from bits_cli.model.joint.patterns import PatternMixture
from bits_cli.model.loci.search import Found
from bits_cli.model.scan.tests import Tests
from bits_cli.options import JOINT
from bits_cli.readers.dataset import Genotypes
from bits_cli.results import schemas
from bits_cli.results.marker_rows import describe
from bits_cli.results.provenance import JointEntry
from bits_cli.workflows.loci.analysis import Analysis

_FEWEST_SHARED = 20  # Samples. The standard error of a correlation is then over 0.2.


@dataclass(frozen=True)
class JointAnalysis:
    found: Found[JointLikelihood]
    traits: dict[str, Analysis]  # Each with the shared loci that it can test.

    @cached_property
    def leads(self) -> MarkerStats:
        return self.found.likelihood.markers.stats(self.found.indices)

    def _aligned(self, analysis: Analysis, tests: Tests) -> Tests:
        """For every locus, and for its lead as the panel standardises it."""
        numbers, own = self._numbers(analysis), analysis.natural.markers.stats(analysis.found.indices)
        ratio, columns = own.slope / self.leads.slope[numbers], np.full((3, len(self.found.leads)), np.nan)
        columns[:, numbers] = tests.effects * ratio, tests.errors * np.abs(ratio), tests.log_p_values
        return Tests(columns[0], columns[1], columns[2], ~np.isnan(columns[0]))

    def _numbers(self, analysis: Analysis) -> Indices:
        return np.flatnonzero(np.isin(self.found.indices, analysis.found.indices))

    def estimates(self) -> tuple[JointEstimates, Floats]:
        """On the scale of the search; and the variance that each lead explains, on average over the traits."""
        tests = [self._aligned(own, own.searched_estimates[0]) for own in self.traits.values()]
        effects, errors = np.transpose([own.effects for own in tests]), np.transpose([own.errors for own in tests])
        explained = np.zeros(len(self.found.leads))
        for analysis in self.traits.values():
            explained[self._numbers(analysis)] += analysis.estimates[1] / len(self.traits)
        return estimate_jointly(self.found, effects, errors), explained

    def effect_table(self, genotypes: Genotypes) -> pa.Table:
        """Locus by locus, for the same allele in every trait."""
        described, count, parts = describe(genotypes, self.leads, JOINT), len(self.found.leads), []
        for trait, own in self.traits.items():
            tests = self._aligned(own, own.estimates[0])
            columns = described.with_tests(tests, own.natural.unit)
            columns |= {"trait": [trait] * count, "locus": np.arange(count) + 1, "trait_sd": [own.natural.unit] * count}
            parts.append(pa.table({name: columns[name] for name in schemas.EFFECTS.names}, schema=schemas.EFFECTS))
        return pa.concat_tables(parts).sort_by("locus")

    def entry(self) -> JointEntry:
        found, effects = self.found, self.found.effects
        assert isinstance(effects, PatternMixture)
        scores = found.likelihood.conditionals(found.leads)(None).raw_correlation
        panel = found.likelihood.panel
        values = _pairwise_correlation(panel.padded([own.natural.y for own in self.traits.values()]), panel.is_observed)
        return {
            "n": panel.n,
            "p": found.likelihood.p,
            "loci": len(found.loci),
            "traits": list(self.traits),
            "correlations": [
                [None if np.isnan(value) else round(value, 3) for value in row] for row in values.tolist()
            ],
            "score_correlations": scores.round(3).tolist(),
            "pattern_weights": effects.by_pattern.sum(axis=1).tolist(),
        }


def _pairwise_correlation(values: Floats, is_observed: Floats) -> Floats:
    """Over the samples that both traits have; NaN where those are few."""
    counts, sums, squares = is_observed @ is_observed.T, values @ is_observed.T, np.square(values) @ is_observed.T
    counts = np.where(counts >= _FEWEST_SHARED, counts, np.nan)
    spreads = np.maximum(squares - sums * sums / counts, 1e-100)
    return np.clip((values @ values.T - sums * sums.T / counts) / np.sqrt(spreads * spreads.T), -1, 1)


def warn_of_redundant_traits(traits: Sequence[str], correlation: Sequence[Sequence[float]], journal: Journal) -> None:
    values, vectors = np.linalg.eigh(np.array(correlation))
    if (shares := np.square(vectors[:, values < LEAST_EIGENVALUE]).sum(axis=1)).any():
        names = [trait for trait, share in zip(traits, shares, strict=True) if share > shares.max() / 10]
        journal.warn(
            f"The traits {some_of(names, 10)} are nearly copies of one another, or sums of one another. What they "
            "repeat is counted once, so the loci stand, but p_heterogeneity is on the safe side. To leave some out, "
            "choose the others with --pheno-name."
        )
