"""`bits screen`: every trait, every λ, and their union."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from bits_cli.cohorts.cohort import Cohort, build_likelihood
from bits_cli.cohorts.trait_queue import TraitQueue
from bits_cli.errors import counted
from bits_cli.inputs import recorded
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.prior_options import read_log_weights
from bits_cli.inputs.suspicions import warn_of_repeated_ids
from bits_cli.journal import Journal
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.path.ranking import rank, ranked_path
from bits_cli.model.path.walk import SIZE_CAP, Path, Walk
from bits_cli.options import ClusterOptions
from bits_cli.results.checkpoint import Checkpoint
from bits_cli.results.outcome import Outcome
from bits_cli.results.progress import TraitResult
from bits_cli.results.provenance import PathEntry, ScreenedTrait, ScreenRun
from bits_cli.runtime.resources import Resources
from bits_cli.runtime.threads import blas_threads
from bits_cli.workflows.compiling import sweep_compiling
from bits_cli.workflows.hosting import open_host, solver_of
from bits_cli.workflows.scan import scan_trait, single_tests, with_scan
from bits_cli.workflows.screen import rows
from bits_cli.workflows.screen.method import Method, PathSpec
from bits_cli.workflows.screen.progress import Progress

_PRODUCTS = 2000  # With K: a solve for each of a few hundred steps.


class Screen:
    def __init__(self, inputs: Inputs, method: Method, resources: Resources, journal: Journal) -> None:
        self._inputs, self._method, self._resources, self._journal = inputs, method, resources, journal
        self._log_weights, files = read_log_weights(
            method.options.prior_weights, inputs.genotypes.markers, resources, journal
        )
        self.fingerprints = inputs.fingerprints + files
        self._progress = Progress()
        self._checkpoint: Checkpoint | None = None

    def keep_checkpoint(self, checkpoint: Checkpoint | None, resume: bool) -> None:
        self._checkpoint = checkpoint
        if not resume or not checkpoint or not (state := checkpoint.load()):
            return
        self._progress = progress = Progress.restore(state)
        steps = len(progress.saved_walk.get("walk.0", ()))
        self._journal.announce(
            f"Resuming from {checkpoint.path}: {counted(len(progress.finished), 'trait')} finished, then "
            f"{counted(len(progress.paths), 'path')} and {counted(steps, 'step')}."
        )

    def run(self, command: str, cluster: ClusterOptions | None = None) -> Outcome:
        with sweep_compiling(self._resources, self._inputs.genotypes.source):
            return self._run(command, cluster)

    def _run(self, command: str, cluster: ClusterOptions | None) -> Outcome:
        inputs, journal = self._inputs, self._journal
        queue = TraitQueue(inputs, journal)
        warn_of_repeated_ids(inputs.genotypes.markers, ".snplist", journal)
        demand = replace(
            self._method.demand(max(queue.sizes), len(inputs.selection)), has_paths=True, products=_PRODUCTS
        )
        demand = with_scan(demand, inputs) if self._method.options.scan else demand
        with blas_threads(1), open_host(cluster, inputs, queue.sizes, demand, self._resources, journal) as host:
            self._solver = solver_of(inputs, host)
            queue.for_each(host, self._finish, skip=self._progress.finished, save=self._save)
        return self._assemble(command, queue.failures)

    def _finish(self, cohort: Cohort, trait: str) -> None:
        self._progress.finished[trait] = self._screen_trait(cohort, trait)

    def _screen_trait(self, cohort: Cohort, trait: str) -> TraitResult[list[PathEntry]]:
        genotypes, method, progress = self._inputs.genotypes, self._method, self._progress
        likelihood = build_likelihood(self._inputs, cohort, trait, self._journal, any_scale=True)
        common: ScreenedTrait = {"trait": trait, "n": likelihood.n, "p": likelihood.p, "df": likelihood.df}
        common = {**common, **self._inputs.digests(trait, cohort.rows)}
        if cohort.kinship:
            likelihood = likelihood.refit([], method.model.polygenic, None)
            common["h"] = likelihood.covariance.heritability
            source = "REML" if method.model.polygenic is None else "--polygenic"
            self._journal.note(f"Trait {trait!r}: the polygenic share is h = {common['h']:.4f} (from {source}).")
        specs = method.paths(likelihood.n, likelihood.p, likelihood.df, self._log_weights)
        progress.begin(trait)
        self._journal.announce(f"Screening {trait!r}: n = {likelihood.n:,}, p = {likelihood.p:,}.")
        for spec in specs[len(progress.paths) :]:
            progress.paths.append(self._find_path(likelihood, spec, f"{trait}, {spec.label}"))
            self._report(trait, spec, progress.paths[-1])
        paths = list(zip(specs, progress.paths, strict=True))
        screened = rows.screened_table(genotypes, likelihood, trait, specs, progress.paths)
        traces = [rows.trace_table(genotypes, likelihood, trait, *pair) for pair in paths]
        result = {"screened": screened, "trace": pa.concat_tables(traces)}
        if method.options.proxies is not None:
            result["proxies"] = rows.proxy_table(genotypes, cohort.markers, screened, method.options.proxies)
        if method.options.scan:
            self._journal.progress(f"Scanning {trait}")
            result["scan"], common["inflation"] = scan_trait(
                genotypes,
                single_tests([(likelihood, False)], self._inputs, cohort, method.model.polygenic, self._journal)[0],
                likelihood,
                trait,
                self._journal,
            )
        return TraitResult(
            result,
            [{**common, **spec.describe(), "size": len(path.kept), "stop_reason": path.reason} for spec, path in paths],
        )

    def _find_path(self, likelihood: Likelihood, spec: PathSpec, task: str) -> Path:
        rule, cap = self._method.stop, self._method.cap(likelihood.n, likelihood.p)

        def on_step(walk: Walk) -> None:
            self._journal.progress(task, len(walk.indices), None if rule == "pp" else walk.limit)
            self._save(walk)

        self._journal.progress(task, 0)
        if spec.posterior is not None:
            return Walk(likelihood, spec.posterior, rule, cap).run(on_step, self._progress.saved_walk)
        with blas_threads(self._resources.threads):
            return ranked_path(likelihood, rank(likelihood, spec.label, cap), rule, cap)

    def _save(self, walk: Walk | None = None) -> None:
        if self._checkpoint:
            self._checkpoint.save_if_due(lambda: self._progress.save(walk))

    def _report(self, trait: str, spec: PathSpec, path: Path) -> None:
        penalty = spec.describe()["lambda"]
        name = f"Trait {trait!r}, " + (f"lambda {spec.label} = {penalty:.6g}" if penalty else spec.label)
        value = path.log_posteriors[len(path.kept)]
        posterior = "" if np.isnan(value) else f", log posterior {value:.4f}"
        self._journal.note(f"{name}: kept {counted(len(path.kept), 'marker')}{posterior}; stopped by: {path.reason}.")
        if path.reason == SIZE_CAP:
            self._journal.warn(
                f"{name}: the path ended at the size cap of {len(path.indices):,}, not by the {self._method.stop} "
                "rule. Make the prior sparser with --expected-hits, or raise --max-size."
            )

    def _assemble(self, command: str, failures: dict[str, str]) -> Outcome:
        inputs, method, finished = self._inputs, self._method, self._progress.finished
        results = [finished[trait] for trait in inputs.traits if trait in finished]
        about = ScreenRun(
            **recorded.analysis(command, inputs, self._journal, failures, self.fingerprints),
            **recorded.genome_wide(inputs, method.model),
            method=method.name,
            stop=method.stop,
            solver=self._solver,
            loco=self._inputs.is_loco,
            model_prior=method.options.model_prior,
            genotypes=inputs.genotypes.fingerprints,
            paths=[path for result in results for path in result.about],
        )
        return Outcome.of(about, (result.tables for result in results))
