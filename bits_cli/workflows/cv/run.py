"""`bits cv`: how well each method predicts samples that it has not seen."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats, Indices
from bits_cli.cohorts.cohort import Cohort, build_likelihood, open_cohort
from bits_cli.cohorts.hosts import ThisProcess
from bits_cli.cohorts.kinship import continue_background
from bits_cli.cohorts.trait_queue import TraitQueue
from bits_cli.errors import TraitError, counted
from bits_cli.genotypes.sources import values_of
from bits_cli.inputs import recorded
from bits_cli.inputs.copies import are_only_relatives, find_twin_samples
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.relatedness import GivenKinship
from bits_cli.journal import Journal
from bits_cli.model.adjustment import coordinates
from bits_cli.model.prediction import Predictor
from bits_cli.model.refine.averaging import AveragedModel, average
from bits_cli.model.refine.refinement import refine
from bits_cli.model.refine.sven import Schedule
from bits_cli.options import PriorOptions
from bits_cli.results import schemas
from bits_cli.results.outcome import Outcome
from bits_cli.results.provenance import CvRun
from bits_cli.runtime.resources import Resources
from bits_cli.runtime.threads import blas_threads
from bits_cli.workflows.cv.methods import AVERAGED, RIDGE, Methods, Selection
from bits_cli.workflows.cv.splits import SplitOptions
from bits_cli.workflows.hosting import solver_of
from bits_cli.workflows.refine.run import RefinementPrior, among

_FEW_TWINS = 0.02  # Of the test samples.


class CrossValidation:
    def __init__(
        self, inputs: Inputs, methods: Methods, splits: SplitOptions, resources: Resources, journal: Journal
    ) -> None:
        self._inputs, self._methods, self._splits = inputs, methods, splits
        self._resources, self._journal = resources, journal
        self._has_twins = False

    def run(self, command: str) -> Outcome:
        inputs, journal, count = self._inputs, self._journal, self._splits.count
        self._methods.warn_of_idle_flags(journal)
        queue = TraitQueue(inputs, journal)
        demand = self._methods.demand(inputs, max(queue.sizes))
        host = ThisProcess(inputs, queue.sizes * count, demand, self._resources, journal)
        results: dict[str, list[dict[str, object]]] = {trait: [] for trait in inputs.traits}

        def evaluate(rows: Indices, traits: list[str], test: Indices, split: int) -> None:
            # Filters, means, scales, covariates and K are all worked out anew from the training samples.
            train = np.setdiff1d(rows, test)
            self._look_for_twins(train, test, traits)
            cohort = open_cohort(inputs, train, traits, host, journal, held_out=test)
            for trait in traits:
                with queue.guard([trait]):
                    journal.announce(f"Trait {trait!r}, split {split} of {count}.")
                    labels = {"trait": trait, "split": split}
                    results[trait] += [labels | row for row in self._evaluate(cohort, trait, test)]

        is_binomial, groups = self._methods.model.is_binomial, queue.groups
        if is_binomial:  # Each trait's cases are shared out evenly, so it has splits of its own.
            groups = [(rows, [trait]) for rows, traits in groups for trait in traits]
        with blas_threads(1):
            for rows, traits in groups:
                with queue.guard(traits):
                    classes = inputs.traits[traits[0]] if is_binomial else None
                    for split, test in enumerate(self._splits.test_sets(rows, classes), 1):
                        if left := [trait for trait in traits if trait not in queue.failures]:
                            evaluate(rows, left, test, split)
        queue.report_failures()
        about = CvRun(
            **recorded.analysis(command, inputs, journal, queue.failures),
            **recorded.structure(inputs, self._methods.model),
            solver=solver_of(inputs, host),
            **asdict(self._splits),
        )
        scored = [row for trait in results if trait not in queue.failures for row in results[trait]]
        return Outcome.of(about, [{"cv": pa.Table.from_pylist(scored, schemas.CV)}])

    def _look_for_twins(self, train: Indices, test: Indices, traits: list[str]) -> None:
        inputs, genotypes = self._inputs, self._inputs.genotypes
        pairs = [] if self._has_twins else find_twin_samples(genotypes.source, inputs.genome, train, test)
        if 0 < len(pairs) < _FEW_TWINS * len(test):
            self._journal.note(f"{counted(len(pairs), 'test sample')} with a copy in training: too few to matter.")
        elif pairs and not are_only_relatives(pairs, genotypes.markers, (inputs.traits[trait] for trait in traits)):
            self._has_twins = True
            first, second = (genotypes.samples.iids[row] for row in pairs[0])
            self._journal.warn(
                f"{counted(len(pairs), 'test sample')} of a split have a copy in training with identical or nearly "
                f"identical genotypes, such as {first!r} and {second!r}, which flatters every method. To judge new "
                "genotypes, keep one of each with --remove."
            )

    def _covered(self, cohort: Cohort, test: Indices) -> Indices:
        is_covered = cohort.encoding.covers(cohort.covariates, test)
        if not is_covered.any():
            raise TraitError("No test sample is in a covariate category that training had. Use broader categories.")
        if left_out := np.count_nonzero(~is_covered):
            self._journal.warn(
                f"{counted(left_out, 'test sample')} left out, being in categories that training lacked."
            )
        return test[is_covered]

    def _evaluate(self, cohort: Cohort, trait: str, test: Indices) -> Iterator[dict[str, object]]:
        adjustment, values = cohort.adjustment, self._inputs.values(trait, cohort.rows)
        likelihood = build_likelihood(self._inputs, cohort, trait, self._journal)
        test = self._covered(cohort, test)
        basis = coordinates(cohort.encoding.matrix(cohort.covariates, test), adjustment.means, adjustment.transform)
        chosen_by = self._methods.select(
            self._inputs, cohort, likelihood, trait, self._resources.threads, self._journal
        )
        for method, chosen in chosen_by.items():
            labels = {"method": method, "model_size": len(chosen.indices), "n_train": likelihood.n, "n_test": len(test)}
            for estimator in chosen.estimators:
                model = self._model(cohort, chosen, estimator, values)
                predicted, _ = model.predict(partial(self._genotypes, model.index, test), basis)
                if isinstance(given := self._inputs.kinship, GivenKinship) and model.of_samples is not None:
                    assert cohort.kinship
                    predicted += continue_background(given, cohort.kinship, cohort.rows, model.of_samples, test, basis)
                yield labels | {"estimator": estimator} | likelihood.accuracy(predicted, values[test])

    def _genotypes(self, index: Indices, test: Indices, span: slice) -> Floats:
        return values_of(self._inputs.genotypes.source, index[span], test)

    def _model(self, cohort: Cohort, chosen: Selection, estimator: str, values: Floats) -> Predictor | AveragedModel:
        """What `bits loci` or `bits refine` would store."""
        fitted, basis = chosen.likelihood, cohort.adjustment.basis
        if estimator != AVERAGED:
            fitted = fitted if estimator == RIDGE else replace(fitted, penalty=0)
            return fitted.predictor(chosen.indices, cohort.kinship, 0)
        posterior = RefinementPrior(PriorOptions()).posterior(fitted, self._journal)
        result = refine(among(fitted, chosen.indices), posterior, chosen.paths, Schedule(), self._splits.seed)
        used, predictor = average(result.search, result.models)
        stats, baseline = result.search.data.design.store.stats.take(used), basis @ values[cohort.rows]
        return AveragedModel(stats.index, stats.mean, stats.slope, predictor, np.eye(len(basis)), baseline, fitted.unit)
