"""`bits loci`: each trait's loci, their credible sets, and its prediction."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import pyarrow as pa

from bits_cli.cohorts.cohort import Cohort
from bits_cli.cohorts.hosts import Host
from bits_cli.cohorts.together import held_beside_the_largest, open_together
from bits_cli.cohorts.trait_queue import TraitQueue
from bits_cli.errors import counted
from bits_cli.genotypes.store import MarkerStats
from bits_cli.inputs import recorded
from bits_cli.inputs.copies import warn_of_copies
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.prior_options import read_log_weights
from bits_cli.inputs.suspicions import warn_of_repeated_ids
from bits_cli.journal import Journal
from bits_cli.model.loci.search import Found, Progress
from bits_cli.model.prediction import DRAWS
from bits_cli.options import JOINT, ClusterOptions
from bits_cli.results import schemas
from bits_cli.results.checkpoint import Checkpoint, State
from bits_cli.results.genes import Genes
from bits_cli.results.marker_rows import chromosome_lengths, describe, nullable
from bits_cli.results.outcome import Outcome
from bits_cli.results.progress import TraitResult, restore_finished, save_finished
from bits_cli.results.provenance import JointEntry, LociEntry, LociRun
from bits_cli.results.summaries import count_of_loci
from bits_cli.runtime.resources import Resources
from bits_cli.runtime.threads import blas_threads
from bits_cli.workflows.hosting import open_host, solver_of
from bits_cli.workflows.loci import cautions, rows
from bits_cli.workflows.loci.analysis import Analysis
from bits_cli.workflows.loci.joint import warn_of_redundant_traits
from bits_cli.workflows.loci.linkage import linkage_table
from bits_cli.workflows.loci.method import LociMethod
from bits_cli.workflows.loci.regions import Map, find_regions
from bits_cli.workflows.loci.stored_model import store_weights
from bits_cli.workflows.scan import scan_trait, single_tests, with_scan

_MOST_RECORDED = 20  # Unexplained markers.


class Loci:
    def __init__(self, inputs: Inputs, method: LociMethod, resources: Resources, journal: Journal) -> None:
        self._inputs, self._method, self._resources, self._journal = inputs, method, resources, journal
        self._log_weights, files = read_log_weights(
            method.options.prior_weights, inputs.genotypes.markers, resources, journal
        )
        self.fingerprints = inputs.fingerprints + files
        path, markers = method.options.genes, inputs.genotypes.markers
        self._genes = Genes(path, chromosome_lengths(markers), resources, journal) if path else None
        self._finished: dict[str, TraitResult] = {}
        self._checkpoint: Checkpoint | None = None
        self._under_way: dict[str, Progress] = {}

    def keep_checkpoint(self, checkpoint: Checkpoint | None, resume: bool) -> None:
        self._checkpoint = checkpoint
        if resume and checkpoint and (state := checkpoint.load()):
            self._finished = restore_finished(state)
            self._under_way = {trait: Progress(**own) for trait, own in state[0].get("under_way", {}).items()}
            leads = "".join(f", then {counted(len(own.leads), 'lead')}" for own in self._under_way.values())
            self._journal.announce(
                f"Resuming from {checkpoint.path}: {counted(len(self._finished), 'trait')} finished{leads}."
            )

    def run(self, command: str, cluster: ClusterOptions | None = None) -> Outcome:
        inputs, journal = self._inputs, self._journal
        self._method.advise(inputs, journal)
        queue = TraitQueue(inputs, journal)
        demand = self._method.demand(inputs, len(queue.samples) if inputs.is_joint else max(queue.sizes))
        demand = replace(demand, held=held_beside_the_largest(queue)) if inputs.is_joint else demand
        demand = with_scan(demand, inputs) if self._method.options.scan else demand
        demand = replace(demand, size=demand.size + self._genes.nbytes) if self._genes else demand
        shared: TraitResult[JointEntry] | None = None
        warn_of_repeated_ids(inputs.genotypes.markers, ".score.tsv", journal)
        with blas_threads(1), open_host(cluster, inputs, queue.sizes, demand, self._resources, journal) as host:
            warn_of_copies(inputs, queue.samples, journal)
            if inputs.is_joint:
                shared = self._analyse_jointly(queue, host)
            else:
                queue.for_each(host, self._finish, skip=self._finished, save=self._save)
        results = [self._finished[trait] for trait in inputs.traits if trait in self._finished]
        about = LociRun(
            **recorded.analysis(command, inputs, journal, queue.failures, self.fingerprints),
            **recorded.genome_wide(inputs, self._method.model),
            **recorded.predictive(inputs),
            fixed=[name for name, value in self._method.fixed.items() if value],
            solver=solver_of(inputs, host),
            loco=inputs.is_loco,
            coverage=self._method.options.coverage,
            traits=[result.about for result in results],
            joint=shared.about if shared else None,
            genes=self._genes.fingerprint if self._genes else None,
        )
        parts = [*([shared.tables] if shared else []), *(result.tables for result in results)]
        if self._genes:
            parts += [{"genes": self._genes.table(own["loci"], own["credible"])} for own in parts if "loci" in own]
        return Outcome.of(about, parts)

    def _finish(self, cohort: Cohort, trait: str) -> None:
        self._finished[trait] = self._analyse(cohort, trait)

    def _save(self) -> None:
        if self._checkpoint and len(self._finished) < len(self._inputs.traits):
            self._checkpoint.save_if_due(lambda: save_finished(self._finished))

    def _save_search(self, trait: str, progress: Callable[[], Progress]) -> None:
        def state() -> State:
            notes, arrays = save_finished(self._finished)
            return notes | {"under_way": {trait: asdict(progress())}}, arrays

        if self._checkpoint:
            self._checkpoint.save_if_due(state)

    def _analyse(self, cohort: Cohort, trait: str) -> TraitResult[LociEntry]:
        saved, save = self._under_way.pop(trait, None), partial(self._save_search, trait)
        analysis = self._method.analyse(self._inputs, cohort, trait, self._log_weights, self._journal, saved, save)
        leads, (tests, explained) = cohort.markers.stats(analysis.found.indices), analysis.estimates
        estimates = describe(self._inputs.genotypes, leads, trait).with_tests(tests, analysis.natural.unit)
        tables = self._loci_tables(cohort, trait, analysis.found, estimates | {"variance_explained": explained})
        result = self._describe_trait(cohort, trait, analysis, leads, count_of_loci(tables["loci"].to_pylist()))
        return replace(result, tables=tables | result.tables)

    def _analyse_jointly(self, queue: TraitQueue, host: Host) -> TraitResult[JointEntry]:
        inputs, journal, prepared = self._inputs, self._journal, {}
        panel, cohorts = open_together(inputs, queue, host, journal)
        for trait, cohort in cohorts.items():
            with queue.guard([trait]):
                prepared[trait] = cohort, *self._method.prepare(inputs, cohort, trait, journal)
        with queue.guard(list(prepared)):
            saved, save = self._under_way.pop(JOINT, None), partial(self._save_search, JOINT)
            joint = self._method.analyse_jointly(panel, prepared, self._log_weights, journal, saved, save)
            (means, explained), about = joint.estimates(), joint.entry()
            estimates = describe(inputs.genotypes, joint.leads, JOINT).with_tests(means.tests, 1.0)
            estimates |= {"variance_explained": explained, "p_heterogeneity": nullable(means.p_heterogeneity)}
            tables = self._loci_tables(panel, JOINT, joint.found, estimates)
            finding = count_of_loci(tables["loci"].to_pylist())
            journal.announce(f"{counted(len(prepared), 'trait')} together (n = {about['n']:,}): {finding}.")
            warn_of_redundant_traits(about["traits"], about["score_correlations"], journal)
            for trait, analysis in joint.traits.items():
                self._finished[trait] = self._describe_trait(cohorts[trait], trait, analysis, joint.leads, None)
        queue.report_failures()
        return TraitResult(tables | {"effects": joint.effect_table(inputs.genotypes)}, about)

    def _loci_tables(
        self, cohort: Cohort, trait: str, found: Found[Any], estimates: dict[str, Any]
    ) -> dict[str, pa.Table]:
        genotypes, coverage, count = self._inputs.genotypes, self._method.options.coverage, len(found.loci)
        credible = rows.credible_table(genotypes, cohort.markers, trait, found.loci, coverage)
        regions, linkage = [], schemas.LD.empty_table()
        if count:  # The map takes a pass over all the markers.
            places = Map.of(genotypes.markers, cohort.markers)
            regions = find_regions(places, found, coverage)
            linkage = linkage_table(places, trait, found, regions)
        loci = rows.loci_table(estimates | {"n": [len(cohort.rows)] * count}, found.loci, credible, regions)
        cautions.check_places(trait, loci["snp"].to_pylist(), regions, self._journal)
        if found.is_capped:
            self._journal.warn(
                f"Trait {trait!r}: the search ended at its limit of {count:,} loci, and there are more. "
                "The probabilities are then rough."
            )
        return {"loci": loci, "credible": credible, "ld": linkage}

    def _describe_trait(
        self, cohort: Cohort, trait: str, analysis: Analysis, leads: MarkerStats, finding: str | None
    ) -> TraitResult[LociEntry]:
        """All but its loci. There is no `finding` if those are shared."""
        genotypes, values, journal = self._inputs.genotypes, self._inputs.values(trait, cohort.rows), self._journal
        found, likelihood = analysis.found, analysis.predictive
        tables = {"classes": rows.class_table(genotypes, leads, trait, cohort.rows, values)}
        journal.progress(f"Prediction weights of {trait}")
        predictor = likelihood.predictor(found.indices, cohort.kinship, DRAWS)
        tables["weights"], model = store_weights(predictor, cohort, genotypes, trait)
        about: LociEntry = {
            "trait": trait,
            "n": likelihood.n,
            "p": likelihood.p,
            "df": likelihood.df,
            "loci": len(found.loci),
            "h_before": analysis.heritability_before if cohort.kinship else None,
            "h": likelihood.covariance.heritability if cohort.kinship else None,
            "h_searched": found.likelihood.covariance.heritability if cohort.kinship else None,
            "lambda": analysis.prior.precision or likelihood.penalty,
            "effect_scales": found.effects.scales.tolist(),
            "effect_weights": found.effects.weights.reshape(-1, len(found.effects.scales)).sum(axis=0).tolist(),
            "prior_odds": found.odds,
            "log_posterior": found.likelihood.log_marginal(found.leads) + found.log_prior,
            "ranks": analysis.is_ranked,
            "missing_call_components": len(found.likelihood.nuisance),
            "model": model,
        }
        about["polygenic_variance"], about["residual_variance"] = likelihood.variances(found.leads)
        about.update(found.likelihood.details)  # type: ignore[typeddict-item]
        self._report(about, finding)
        if cohort.kinship and analysis.prior.heritability is None:
            cautions.check_heritability(trait, found, journal)
        together = len(self._inputs.traits) if self._inputs.is_joint else 1
        about["unexplained"] = cautions.check_peaks(trait, found, genotypes.markers, together, journal)[:_MOST_RECORDED]
        if self._method.options.scan:
            journal.progress(f"Scanning {trait}")
            about["scan_saddlepoint"] = found.before.has_heavy_tails
            tests = analysis.scan(
                lambda own: single_tests(own, self._inputs, cohort, analysis.prior.heritability, journal)
            )
            tables["scan"], about["inflation"] = scan_trait(genotypes, tests, likelihood, trait, journal)
        return TraitResult(tables, about)

    def _report(self, about: LociEntry, finding: str | None) -> None:
        trait, count, heritability = about["trait"], about["loci"], ""
        if about["h"] is not None:
            heritability = f" Heritability: h = {about['h_before']:.4f}"
            heritability += f" before the loci, and {about['h']:.4f} after." if count else "."
        found = f": {finding}" if finding else ""
        self._journal.announce(f"Trait {trait!r} (n = {about['n']:,}, p = {about['p']:,}){found}.{heritability}")
        self._journal.note(f"Trait {trait!r}: lambda = {about['lambda']:.6g}, prior odds {about['prior_odds']:.3g}.")
        if about.get("deflated_by", 1) > 1:
            self._journal.announce(
                f"Trait {trait!r}: beside the loci, markers' tests are inflated by {about['deflated_by']:.2f}, as by "
                "relatedness, so the evidence for each locus is scaled down by that."
            )
