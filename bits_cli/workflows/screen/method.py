"""From a screen's flags to its posteriors. Combinations that make no sense are refused here."""

from dataclasses import dataclass

from bits_cli.cohorts.hosts import Demand
from bits_cli.errors import InputError
from bits_cli.inputs.expressions import Expression
from bits_cli.inputs.prior_options import lambda_expressions, w_expression
from bits_cli.inputs.relatedness import with_default_kinship
from bits_cli.model.path.ranking import holp_memory
from bits_cli.model.path.stopping import RULES
from bits_cli.model.priors import Bernoulli, BetaBinomial, Determinantal, ModelPrior, Posterior, Ridge, Zellner
from bits_cli.options import DEFAULT_LAMBDAS, NONE, ScreenOptions
from bits_cli.results.provenance import PathPrior
from bits_cli.runtime import budget

METHODS = ("bits", "fr", "sis", "holp")
RANKERS = ("sis", "holp")
_PARAMETER_COUNTS = {"bernoulli": 0, "beta-binomial": 2, "dpp": 1}
_DEFAULT_CAP = 1000


@dataclass(frozen=True)
class PathSpec:
    label: str
    posterior: Posterior | None  # SIS and HOLP have none.

    def describe(self) -> PathPrior:
        effects, model = (self.posterior.effects, self.posterior.model) if self.posterior else (None, None)
        return {
            "lambda_expr": self.label,
            "lambda": effects.penalty if isinstance(effects, Ridge) else None,
            "g": effects.g if isinstance(effects, Zellner) else None,
            "w": model.w if isinstance(model, Bernoulli) else None,
        }


class Method:
    def __init__(self, options: ScreenOptions) -> None:
        self.options = options
        self.name = options.method
        self.stop = options.stop or ("size" if self.name in RANKERS else "pp")
        for flag, value, choices in (("--method", self.name, METHODS), ("--stop", self.stop, tuple(RULES))):
            if value not in choices:
                raise InputError(f"{flag} {value!r} is not known. Choose from {', '.join(choices)}.")
        if options.max_size is not None and options.max_size < 1:
            raise InputError(f"--max-size {options.max_size} is not possible. Give 1 or more.")
        if options.proxies is not None and not 0 < options.proxies <= 1:
            raise InputError(f"--proxies {options.proxies:g} is not possible. Give an r² above 0 and at most 1.")
        self._prior_name, self._prior_parameters = _parse_model_prior(options.model_prior)
        if options.model.is_binomial and (options.model.kinship not in (None, NONE) or options.model.polygenic):
            raise InputError(
                f"{'--polygenic' if options.model.polygenic else '--kinship'} cannot be combined with --family "
                "binomial in a screen. Use bits loci, or --pcs K, or the linear model (--family gaussian)."
            )
        self.model = with_default_kinship(options.model, NONE, options.scan)
        self._refuse_contradictions()
        self.lambdas = lambda_expressions(options.prior, DEFAULT_LAMBDAS)
        self._w = w_expression(options.prior, "0.1")
        self._g = None if options.g is None else Expression("--g", options.g)

    def _refuse_contradictions(self) -> None:
        options, prior = self.options, self.options.prior
        model_prior = f"--model-prior {self._prior_name}"
        given = {
            "--lambda": bool(prior.lambdas),
            "--g": options.g is not None,
            model_prior: self._prior_name != "bernoulli",
            "--prior-weights": options.prior_weights is not None,
            "--w": prior.w is not None,
            "--expected-hits": prior.expected_hits is not None,
            f"--stop {self.stop}": self.stop in ("pp", "largest-drop"),
        }
        flags = list(given)
        given |= {"--kinship": self.model.kinship != NONE, "--weights": self.model.weights is not None}
        unlike_ridge = {f"--method {self.name}": self.name != "bits", "--model-prior dpp": self._prior_name == "dpp"}
        given |= unlike_ridge | {"--stop ebic": self.stop == "ebic"}
        conflicts = [
            (
                "--family binomial",
                self.model.is_binomial,
                [*unlike_ridge, "--g", "--stop ebic"],
                "has no least squares",
            ),
            (f"--method {self.name}", self.name in RANKERS, flags, "has no posterior"),
            (f"--method {self.name}", self.name in RANKERS, ["--kinship", "--weights"], "has no model of the errors"),
            ("--method fr", self.name == "fr", flags[:4], "follows least squares alone"),
            ("--g", given["--g"], ["--lambda"], "replaces the prior that λ belongs to"),
            (model_prior, given[model_prior], flags[3:6], "has no inclusion probability w"),
        ]
        for choice, applies, excluded, why in conflicts:
            for flag in excluded:
                if applies and given[flag]:
                    raise InputError(f"{flag} cannot be combined with {choice}, which {why}. Leave one out.")

    def cap(self, n: int, p: int) -> int:
        return min(self.options.max_size or (n if self.stop == "size" else min(n, _DEFAULT_CAP)), p)

    def paths(self, n: int, p: int, df: int, log_weights: dict[int, float] | None = None) -> list[PathSpec]:
        if self.name in RANKERS:
            return [PathSpec(self.name, None)]
        model = self._model_prior(n, p)
        if self.name == "fr":  # The unit-information g-prior has FR's path, and gives the PP rule a posterior.
            return [PathSpec("fr", Posterior(Zellner(n), model, df))]
        if self._g:
            return [PathSpec(f"g={self._g.text}", Posterior(Zellner(self._g.value(n, p)), model, df, log_weights))]
        return [
            PathSpec(expression.text, Posterior(Ridge(expression.value(n, p)), model, df, log_weights))
            for expression in self.lambdas
        ]

    def _model_prior(self, n: int, p: int) -> ModelPrior:
        values = [parameter.value(n, p) for parameter in self._prior_parameters]
        if self._prior_name == "beta-binomial":
            return BetaBinomial(values[0], values[1], p)
        return Determinantal(values[0]) if self._prior_name == "dpp" else Bernoulli(self._w.value(n, p))

    def demand(self, n: int, p: int) -> Demand:
        length = RULES[self.stop].horizon(self.cap(n, p), n)
        fits = 1 + (self._prior_name == "dpp") + (self.stop == "ebic")
        fits *= 1 + 3 * (
            self.model.kinship != NONE or bool(self.model.weights)
        )  # Each vector is kept with its product with P, and with P̃.
        fits += budget.LOGISTIC_FITS * self.model.is_binomial
        size = fits * budget.fit_memory(n, length) + self.model.is_binomial * budget.LOGISTIC_MARKER * p
        if self.name == "holp":
            purpose = f"--method holp, with its {n:,} × {n:,} matrix,"
            return Demand(max(size, holp_memory(n)), purpose, ", or use another method", holp_memory(n))
        purpose = f"A path of up to {length:,} steps on {n:,} samples and {p:,} markers"
        return Demand(size, purpose, ", or lower --max-size" if size > budget.PROGRAM // 4 else "")


def _parse_model_prior(text: str) -> tuple[str, list[Expression]]:
    name, _, rest = text.partition(":")
    parameters = rest.split(",") if rest else []
    if _PARAMETER_COUNTS.get(name) != len(parameters):
        raise InputError(f"--model-prior {text!r} is not known. Write bernoulli, beta-binomial:A,B or dpp:D.")
    return name, [Expression(f"--model-prior {name}:", parameter) for parameter in parameters]
