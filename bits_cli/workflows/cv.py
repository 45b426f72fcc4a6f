"""`bits cv`: how well each screen predicts samples that it has not seen."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats, Indices, row_blocks
from bits_cli.cohorts.cohort import Cohort, open_cohort
from bits_cli.cohorts.hosts import Demand, ThisProcess
from bits_cli.cohorts.trait_queue import TraitQueue
from bits_cli.errors import InputError, TraitError, counted
from bits_cli.inputs.loading import Inputs
from bits_cli.journal import Journal
from bits_cli.model.adjustment import coordinates
from bits_cli.model.path.marker_block import standardised_columns
from bits_cli.model.path.ranking import holp_memory, rank, ranked_path
from bits_cli.model.path.walk import SIZE_CAP, Path, Problem, Walk
from bits_cli.model.search.predictor import average
from bits_cli.model.search.refinement import refine
from bits_cli.model.search.sven import Schedule
from bits_cli.options import PriorOptions, ScreenOptions
from bits_cli.results import schemas
from bits_cli.results.outcome import Outcome
from bits_cli.results.parquet import provenance, stack
from bits_cli.runtime import budget
from bits_cli.runtime.resources import Resources
from bits_cli.runtime.threads import blas_threads
from bits_cli.workflows.refine.run import SEARCH_MEMORY, RefinementPrior, among
from bits_cli.workflows.screen.method import Method
from bits_cli.workflows.screen.rows import union

METHODS = ("bits", "holp", "fr")
_DEFAULT_SPLITS = 10
_DEFAULT_TEST_SHARE = 0.2


@dataclass(frozen=True)
class SplitOptions:
    splits: int | None = None
    test_size: float | None = None
    folds: int | None = None
    seed: int = 1

    def __post_init__(self) -> None:
        if self.folds is not None and (self.splits is not None or self.test_size is not None):
            raise InputError("--folds cannot be combined with --splits or --test-size. Leave one out.")
        size = self.test_size
        if size is not None and not (0 < size < 1 or (size >= 1 and float(size).is_integer())):
            raise InputError(f"--test-size {size:g} is not possible. Give a share below 1, or a number of samples.")

    @property
    def count(self) -> int:
        return self.folds or self.splits or _DEFAULT_SPLITS

    def test_sets(self, rows: Indices) -> list[Indices]:
        rng, size = np.random.default_rng(self.seed), self.test_size or _DEFAULT_TEST_SHARE
        if self.folds:
            tests = np.array_split(rng.permutation(rows), self.folds)
        else:
            tests = [rng.permutation(rows)[: round(size * len(rows) if size < 1 else size)] for _ in range(self.count)]
        if len(tests[-1]) < 1 or len(rows) - len(tests[0]) < 5:
            raise TraitError(f"Its {len(rows):,} samples cannot be split in this way. Change --test-size or --folds.")
        return [np.sort(test) for test in tests]


@dataclass(frozen=True)
class _Selection:
    """A screened model, and the λ of its ridge estimates."""

    indices: Indices
    paths: list[Indices]
    penalty: float


class CrossValidation:
    def __init__(self, options: ScreenOptions, methods: tuple[str, ...], splits: SplitOptions) -> None:
        self._methods, self._splits = methods or METHODS, splits
        for name in self._methods:
            if name not in METHODS:
                raise InputError(f"--methods: {name!r} is not known. Choose from {', '.join(METHODS)}.")
        self._bits = Method(options)
        self._forward = Method(ScreenOptions(method="fr", stop="ebic", max_size=options.max_size))
        self._refinement = RefinementPrior(PriorOptions())

    def run(self, inputs: Inputs, command: str, resources: Resources, journal: Journal) -> Outcome:
        self._inputs, self._journal, self._threads = inputs, journal, resources.threads
        queue = TraitQueue(inputs, journal)
        host = ThisProcess(inputs, queue.sizes * self._splits.count, self._demand(max(queue.sizes)), resources, journal)
        results: dict[str, list[dict[str, object]]] = {trait: [] for trait in inputs.traits}

        def evaluate(cohort: Cohort, traits: list[str], test: Indices, split: int) -> None:
            for trait in traits:
                with queue.guard([trait]):
                    journal.announce(f"Trait {trait!r}, split {split} of {self._splits.count}.")
                    results[trait] += [
                        {"trait": trait, "split": split} | row for row in self._evaluate(cohort, trait, test)
                    ]

        with blas_threads(1):
            for rows, traits in queue.groups:
                with queue.guard(traits):
                    for split, test in enumerate(self._splits.test_sets(rows), 1):
                        alive = [trait for trait in traits if trait not in queue.failures]
                        # Filters, means, scales and covariates are all worked out anew from the training samples.
                        evaluate(open_cohort(inputs, np.setdiff1d(rows, test), host, journal), alive, test, split)
        queue.report_failures()
        about = provenance(command, inputs=inputs.fingerprints, failed_traits=queue.failures, **asdict(self._splits))
        tables = [pa.Table.from_pylist(results[trait], schemas.CV) for trait in results if trait not in queue.failures]
        return Outcome({"cv": stack(tables, schemas.CV, about)}, queue.failures)

    def _demand(self, n: int) -> Demand:
        p = len(self._inputs.selection)
        largest = min(len(self._bits.lambdas) * self._bits.cap(n, p), p)
        size = max(2 * budget.fit_memory(n, largest), holp_memory(n) if "holp" in self._methods else 0)
        advice = ", or leave holp out of --methods" if "holp" in self._methods else ", or lower --max-size"
        return Demand(size + SEARCH_MEMORY, f"Cross-validation on {n:,} samples and {p:,} markers", advice)

    def _evaluate(self, cohort: Cohort, trait: str, test: Indices) -> Iterator[dict[str, object]]:
        inputs, adjustment = self._inputs, cohort.adjustment
        values = inputs.traits[trait]
        problem, unit = cohort.problem(values)
        is_covered = cohort.encoding.covers(inputs.covariates, test)
        if not is_covered.any():
            raise TraitError("No test sample is in a covariate category that training had. Use broader categories.")
        if left_out := np.count_nonzero(~is_covered):
            self._journal.warn(
                f"{counted(left_out, 'test sample')} left out, being in categories that training lacked."
            )
        test = test[is_covered]
        basis = coordinates(cohort.encoding.matrix(inputs.covariates, test), adjustment.means, adjustment.transform)
        baseline = adjustment.basis @ values[cohort.rows] @ basis
        for method, chosen in self._screen(problem, trait).items():
            for estimator, adjusted in self._predictions(problem, chosen, test, basis).items():
                predicted = baseline + unit * adjusted
                is_defined = np.ptp(predicted) > 1e-10 * unit and np.ptp(values[test]) > 0
                yield {
                    "method": method,
                    "estimator": estimator,
                    "model_size": len(chosen.indices),
                    "correlation": float(np.corrcoef(predicted, values[test])[0, 1]) if is_defined else None,
                    "mspe": float(np.mean((predicted - values[test]) ** 2)),
                    "n_train": problem.n,
                    "n_test": len(test),
                }

    def _walk(self, problem: Problem, method: Method, number: int, rule: str, cap: int) -> Path:
        spec = method.paths(problem.n, problem.p, problem.df)[number]
        assert spec.posterior is not None
        return Walk(problem, spec.posterior, rule, cap).run(
            lambda walk: self._journal.progress(spec.label, len(walk.indices))
        )

    def _screen(self, problem: Problem, trait: str) -> dict[str, _Selection]:
        n, p, bits = problem.n, problem.p, self._bits
        paths = [self._walk(problem, bits, number, bits.stop, bits.cap(n, p)) for number in range(len(bits.lambdas))]
        if any(path.reason == SIZE_CAP for path in paths):
            self._journal.warn(f"Trait {trait!r}: a path ended at the size cap. See --expected-hits and --max-size.")
        penalties = [expression.value(n, p) for expression in bits.lambdas]
        united = np.array(list(union(paths)), dtype=np.int64)
        chosen = {}
        if "bits" in self._methods:
            for expression, path, penalty in zip(bits.lambdas, paths, penalties, strict=True):
                chosen[f"BITS({expression.text})"] = _Selection(path.kept, [path.kept], penalty)
            chosen["UBITS"] = _Selection(united, [path.kept for path in paths], penalties[0])
        rivals, cap = {}, self._forward.cap(n, p)
        if "holp" in self._methods:
            with blas_threads(self._threads):
                ranking = rank(problem, "holp", max(cap, len(united)))
                rivals["HOLP(eBIC)"] = ranked_path(problem, ranking, "ebic", cap).kept
            rivals["HOLP(union)"] = ranking[: len(united)]
        if "fr" in self._methods:
            path = self._walk(problem, self._forward, 0, "ebic", cap)
            rivals["FR(eBIC)"] = path.kept
            if len(united) > len(path.indices):
                path = self._walk(problem, self._forward, 0, "size", len(united))
            rivals["FR(union)"] = path.indices[: len(united)]
        return chosen | {name: _Selection(indices, [indices], penalties[0]) for name, indices in rivals.items()}

    def _predictions(self, problem: Problem, chosen: _Selection, test: Indices, basis: Floats) -> dict[str, Floats]:
        indices, source = chosen.indices, self._inputs.genotypes.source
        stats = problem.markers.stats(indices)
        new = np.empty((len(indices), len(test)))
        for span in row_blocks(len(indices), source.sample_count):
            new[span] = source.values(indices[span])[:, test]
        new = np.nan_to_num((new - stats.mean[:, None]) * stats.slope[:, None])
        x = standardised_columns(problem.markers, indices, problem.basis[:1])
        explained = x @ problem.basis.T
        x -= explained @ problem.basis
        adjusted = new - explained @ basis
        ridge = np.linalg.solve(x @ x.T + chosen.penalty * np.eye(len(x)), x @ problem.y)
        least_squares = np.nan_to_num(problem.least_squares(indices).effects(len(indices)))
        posterior = self._refinement.posterior(problem, self._journal)
        result = refine(among(problem, indices), posterior, chosen.paths, Schedule(), self._splits.seed)
        used, predictor = average(result.search, result.models)
        averaged, _ = predictor.predict(new[np.argsort(indices)[used]], basis)
        return {"least-squares": least_squares @ adjusted, "ridge": ridge @ adjusted, "model-averaged": averaged}
