"""From the flags of `bits loci` to one trait's search."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bits_cli.cohorts.cohort import Cohort, build_likelihood
from bits_cli.cohorts.hosts import Demand, result_memory, value_bytes
from bits_cli.errors import InputError
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.prior_options import lambda_expressions, w_expression
from bits_cli.inputs.relatedness import with_default_kinship
from bits_cli.journal import Journal
from bits_cli.model.joint.likelihood import (
    JointLikelihood,
    found_in_trait,
    joint_pool_size,
    most_joint_loci,
    probe_count,
)
from bits_cli.model.joint.pool import Panel
from bits_cli.model.likelihood.interface import MOST_LOCI, Likelihood
from bits_cli.model.loci.search import Prior, Progress, Search, pool_size
from bits_cli.model.polygenic.kinship_markers import MOST_MARKERS
from bits_cli.model.prediction import DRAWS
from bits_cli.options import JOINT, MARKERS, NONE, LociOptions, PriorOptions
from bits_cli.runtime import budget
from bits_cli.workflows.loci.adjustments import missing_call_rows, on_search_scale
from bits_cli.workflows.loci.analysis import Analysis
from bits_cli.workflows.loci.joint import JointAnalysis

_LINKED_ROWS = 20_000  # Of a trait's table of LD, as a rule: some hundreds of markers in each of dozens of regions.
Save = Callable[[Callable[[], Progress]], None]


class LociMethod:
    def __init__(self, options: LociOptions) -> None:
        if not 0 < options.coverage <= 1:
            raise InputError(f"--coverage {options.coverage:g} is not possible. Give a probability, such as 0.95.")
        self.options, self.model = options, with_default_kinship(options.model, MARKERS, options.scan)
        prior = PriorOptions(options.lambdas, None, options.expected_hits)
        self._lambdas = lambda_expressions(prior, ())
        if len(self._lambdas) > 1:
            raise InputError("--lambda: bits loci takes one value. Leave it out to have it fitted.")
        self._w = None if options.expected_hits is None else w_expression(prior, "")

    @property
    def fixed(self) -> dict[str, bool]:
        return {"h": self.model.polygenic is not None, "lambda": bool(self._lambdas), "prior_odds": bool(self._w)}

    def demand(self, inputs: Inputs, n: int) -> Demand:
        p, traits = len(inputs.selection), len(inputs.traits) if self.model.joint else 1
        pool, loci = min(3 * pool_size(n), p), min(MOST_LOCI, n // 2, p)
        if self.model.joint:
            pool = min(3 * joint_pool_size(traits, n, p), p) + probe_count(traits, p)
            loci = min(loci, most_joint_loci(traits))
        genotypes = pool * n * value_bytes(inputs.genotypes.source)
        search = genotypes + 8 * loci * (3 * pool + (4 + budget.LOGISTIC_FITS * self.model.is_binomial) * n)
        if self.model.joint:  # Each trait has all that, its norms, its scores in the bounds, and residuals by model.
            search = genotypes + traits * (search + 16 * p + 300 * pool + 8 * loci * n)
        weighted = (
            len(inputs.genome) if inputs.pcs else min(len(inputs.genome), MOST_MARKERS) * (inputs.kinship == MARKERS)
        )
        prediction = 8 * DRAWS * (5 * weighted + 6 * n)
        size = budget.SCIPY + max(search, prediction) + result_memory(inputs, weighted, budget.WEIGHT_ROW)
        size += result_memory(inputs, min(p, _LINKED_ROWS), budget.SCAN_ROW) / traits
        return Demand(int(size), f"A search for loci on {n:,} samples and {p:,} markers")

    def advise(self, inputs: Inputs, journal: Journal) -> None:
        if self.model.joint and JOINT in inputs.traits:
            raise InputError(f"--joint calls the shared loci {JOINT!r}, and a trait has that name. Rename the trait.")
        if self.model.is_binomial and inputs.kinship == NONE:
            journal.note("Without a kinship, the evidence is divided by the inflation that is left (genomic control).")

    def prepare(
        self, inputs: Inputs, cohort: Cohort, trait: str, journal: Journal
    ) -> tuple[Likelihood, Likelihood, bool]:
        """The trait as it is, the trait as it is searched, and whether that is by its ranks."""
        natural, values = build_likelihood(inputs, cohort, trait, journal), inputs.values(trait, cohort.rows)
        scaled = on_search_scale(natural, values[cohort.rows], self.model.ranks, trait, journal)
        nuisance = missing_call_rows(scaled, cohort, self.model.polygenic, trait, journal)
        return natural, replace(scaled, nuisance=nuisance), scaled is not natural

    def _prior(self, cohort: Cohort, log_weights: dict[int, float] | None) -> Prior:
        precision = self._lambdas[0].value(len(cohort.rows), cohort.p) if self._lambdas else None
        w = self._w.value(len(cohort.rows), cohort.p) if self._w else None
        return Prior(self.model.polygenic, precision, w and w / (1 - w), log_weights)

    def analyse(
        self,
        inputs: Inputs,
        cohort: Cohort,
        trait: str,
        log_weights: dict[int, float] | None,
        journal: Journal,
        saved: Progress | None = None,
        save: Save | None = None,
    ) -> Analysis:
        natural, searched, is_ranked = self.prepare(inputs, cohort, trait, journal)
        prior, on_move = self._prior(cohort, log_weights), partial(journal.progress, f"Loci of {trait}")
        found = Search(searched, prior, pool_size(natural.n), on_move).run(saved, save)
        return Analysis(found, natural, prior, is_ranked)

    def analyse_jointly(
        self,
        panel: Cohort,
        traits: dict[str, tuple[Cohort, Likelihood, Likelihood, bool]],
        log_weights: dict[int, float] | None,
        journal: Journal,
        saved: Progress | None,
        save: Save,
    ) -> JointAnalysis:
        """For traits with their cohorts, as `prepare` gave them."""
        prior, n, searched = self._prior(panel, log_weights), len(panel.rows), [own[2] for own in traits.values()]
        samples = [np.searchsorted(panel.rows, cohort.rows) for cohort, *_ in traits.values()]
        subject = JointLikelihood.of(searched, Panel(panel.markers, searched, samples, n))
        on_move = partial(journal.progress, "Shared loci")
        found = Search(subject, prior, joint_pool_size(len(traits), n, panel.p), on_move).run(saved, save)
        analyses = {
            trait: Analysis(found_in_trait(found, number), natural, prior, is_ranked)
            for number, (trait, (_, natural, _, is_ranked)) in enumerate(traits.items())
        }
        return JointAnalysis(found, analyses)
