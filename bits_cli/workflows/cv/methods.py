"""The methods that `bits cv` compares, each of which chooses markers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bits_cli.arrays import Indices
from bits_cli.cohorts.cohort import Cohort
from bits_cli.cohorts.hosts import Demand
from bits_cli.errors import InputError
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.relatedness import with_default_kinship
from bits_cli.journal import Journal
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.path.ranking import holp_memory, rank, ranked_path
from bits_cli.model.path.walk import SIZE_CAP, Path, Walk
from bits_cli.options import AUTO, MARKERS, NONE, LociOptions, ModelOptions, ScreenOptions
from bits_cli.runtime import budget
from bits_cli.runtime.threads import blas_threads
from bits_cli.workflows.loci.method import LociMethod
from bits_cli.workflows.refine.run import SEARCH_MEMORY
from bits_cli.workflows.screen.method import Method
from bits_cli.workflows.screen.rows import union

SCREENS, MIXED = ("bits", "holp", "fr"), ("loci", "gblup")
LEAST_SQUARES, RIDGE, AVERAGED = "least-squares", "ridge", "model-averaged"


@dataclass(frozen=True)
class Selection:
    likelihood: Likelihood  # With the h and λ that go with these markers.
    indices: Indices
    estimators: tuple[str, ...] = (RIDGE,)
    paths: Sequence[Indices] = ()


class Methods:
    def __init__(self, options: ScreenOptions, names: tuple[str, ...]) -> None:
        self._relates_screens = options.model.kinship not in (None, NONE)
        has_covariance = self._relates_screens or options.model.weights is not None
        self.names = names or tuple(name for name in SCREENS if name != "holp" or not has_covariance)
        if options.model.is_binomial:
            self.names = names or ("bits",)
            if linear := [name for name in self.names if name in ("holp", "fr")]:
                raise InputError(
                    f"--methods {linear[0]} has no logistic form. With --family binomial, use bits, loci or gblup."
                )
        for name in self.names:
            if name not in SCREENS + MIXED:
                raise InputError(f"--methods: {name!r} is not known. Choose from {', '.join(SCREENS + MIXED)}.")
        self.model = with_default_kinship(options.model, MARKERS if set(MIXED) & set(self.names) else NONE)
        if "gblup" in self.names and self.model.kinship == NONE:
            raise InputError("--methods gblup is a kinship term alone, so it cannot be combined with --kinship none.")
        if "holp" in self.names and has_covariance:
            flag = "--kinship" if self._relates_screens else "--weights"
            raise InputError(f"{flag} cannot be combined with holp, which has no model of the errors. Leave one out.")
        # A refinement has neither a polygenic term nor weights.
        linear_fits = (LEAST_SQUARES, RIDGE) if has_covariance else (LEAST_SQUARES, RIDGE, AVERAGED)
        self._estimators = (RIDGE,) if options.model.is_binomial else linear_fits
        self._bits = Method(replace(options, model=ModelOptions(family=options.model.family)))
        self._forward = Method(ScreenOptions(method="fr", stop="ebic", max_size=options.max_size))
        self._loci = LociMethod(LociOptions(model=self.model))

    def warn_of_idle_flags(self, journal: Journal) -> None:
        options = self._bits.options
        if not set(SCREENS) & set(self.names) and replace(options, model=ModelOptions()) != ScreenOptions():
            journal.warn("--lambda, --w, --expected-hits, --stop and --max-size have no effect on loci and gblup.")

        if "loci" not in self.names and self.model.ranks != AUTO:
            journal.warn("--ranks has an effect only on loci. Add it to --methods.")

    def demand(self, inputs: Inputs, n: int) -> Demand:
        p = len(inputs.selection)
        largest = min(len(self._bits.lambdas) * self._bits.cap(n, p), p)
        size = max(2 * budget.fit_memory(n, largest), holp_memory(n) if "holp" in self.names else 0) + SEARCH_MEMORY
        size += self._bits.demand(n, p).size * self.model.is_binomial
        size = max(size, self._loci.demand(inputs, n).size if "loci" in self.names else 0)
        advice = ", or leave holp out of --methods" if "holp" in self.names else ", or lower --max-size"
        return Demand(
            size,
            f"Cross-validation on {n:,} samples and {p:,} markers",
            advice,
            products=2000 if self._relates_screens and set(SCREENS) & set(self.names) else 150,
        )

    def select(
        self, inputs: Inputs, cohort: Cohort, likelihood: Likelihood, trait: str, threads: int, journal: Journal
    ) -> dict[str, Selection]:
        chosen, is_related = {}, self._relates_screens or "gblup" in self.names
        related = likelihood.refit([], self.model.polygenic, None) if is_related else likelihood
        if set(SCREENS) & set(self.names) and self._relates_screens and self.model.is_binomial:
            journal.note("A logistic screen chooses its markers without the kinship, and predicts with it.")
            for name, own in self._screen(likelihood, trait, threads, journal).items():
                chosen[name] = replace(own, likelihood=replace(related, penalty=own.likelihood.penalty))
        elif set(SCREENS) & set(self.names):
            chosen = self._screen(related if self._relates_screens else likelihood, trait, threads, journal)
        if "loci" in self.names:
            analysis = self._loci.analyse(inputs, cohort, trait, None, journal)
            chosen["loci"] = Selection(analysis.predictive, analysis.found.indices)
        if "gblup" in self.names:
            chosen["GBLUP"] = Selection(related, np.zeros(0, dtype=np.int64))
        return chosen

    def _screen(self, likelihood: Likelihood, trait: str, threads: int, journal: Journal) -> dict[str, Selection]:
        def walk(method: Method, number: int, rule: str, cap: int) -> Path:
            spec = method.paths(likelihood.n, likelihood.p, likelihood.df)[number]
            assert spec.posterior is not None
            return Walk(likelihood, spec.posterior, rule, cap).run(
                lambda walk: journal.progress(spec.label, len(walk.indices))
            )

        n, p, bits = likelihood.n, likelihood.p, self._bits
        paths = [walk(bits, number, bits.stop, bits.cap(n, p)) for number in range(len(bits.lambdas))]
        if any(path.reason == SIZE_CAP for path in paths):
            journal.warn(f"Trait {trait!r}: a path ended at the size cap. See --expected-hits and --max-size.")
        ridges = [replace(likelihood, penalty=expression.value(n, p)) for expression in bits.lambdas]
        united = np.array(list(union(paths)), dtype=np.int64)
        estimators, chosen = self._estimators, {}
        if "bits" in self.names:
            for expression, path, ridge in zip(bits.lambdas, paths, ridges, strict=True):
                chosen[f"BITS({expression.text})"] = Selection(ridge, path.kept, estimators, [path.kept])
            chosen["UBITS"] = Selection(ridges[0], united, estimators, [path.kept for path in paths])
        rivals, cap = {}, self._forward.cap(n, p)
        if "holp" in self.names:
            with blas_threads(threads):
                ranking = rank(likelihood, "holp", max(cap, len(united)))
                rivals["HOLP(eBIC)"] = ranked_path(likelihood, ranking, "ebic", cap).kept
            rivals["HOLP(union)"] = ranking[: len(united)]
        if "fr" in self.names:
            path = walk(self._forward, 0, "ebic", cap)
            rivals["FR(eBIC)"] = path.kept
            if len(united) > len(path.indices):
                path = walk(self._forward, 0, "size", len(united))
            rivals["FR(union)"] = path.indices[: len(united)]
        return chosen | {name: Selection(ridges[0], own, estimators, [own]) for name, own in rivals.items()}
