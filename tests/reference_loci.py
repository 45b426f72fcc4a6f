"""From tests of markers to loci, for any likelihood, written the slow and obvious way."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import optimize, special, stats


def saddlepoint(cumulant, slope, score, z):
    """The χ² that is as rare as a positive score, and at most z²."""
    if slope(1e4) <= score:
        return z * z
    t = optimize.brentq(lambda t: slope(t) - score, 0, 1e4, xtol=1e-12)
    return min(2 * (t * score - cumulant(t)), z * z)


@dataclass
class Beside:
    """Every marker beside one model."""

    z: np.ndarray
    information: np.ndarray
    products: np.ndarray  # Under P.
    tail: Callable  # A marker's χ² by the saddlepoint.
    residual: np.ndarray | None = None

    @cached_property
    def chi_squares(self):
        return np.array([z * z if z * z <= 8 else max(self.tail(j), 8) for j, z in enumerate(self.z)])

    def r2(self, lead):
        d = np.maximum(np.diag(self.products), 1e-9)
        return self.products[lead] ** 2 / (d[lead] * d)

    def log_bayes_factors(self, scales):
        """Markers × scales: the density of z with an effect, over that without."""
        z = np.sqrt(self.chi_squares)[:, None]
        spread = np.sqrt(1 + np.outer(self.information, np.square(scales)))
        return stats.norm.logpdf(z, scale=spread) - stats.norm.logpdf(z)


def fitted_weights(log_bayes_factors, imaginary):
    weights = imaginary / imaginary.sum()
    for _ in range(200):
        counts = special.softmax(log_bayes_factors + np.log(weights), axis=1).sum(axis=0) + imaginary
        weights = counts / counts.sum()
    return weights


@dataclass
class Result:
    loci: dict  # For each lead, {marker: log odds}.
    weights: np.ndarray
    log_posterior: float


class _State:
    """What is fitted to one model."""

    def __init__(self, refit, r2, scales, start, model, weights=None):
        beside, self.log_marginal = refit(model)
        self.beside, self.r2, self.scales = cache(lambda rest: beside(list(rest))), r2, scales
        self.log_prior, self.weights = np.log(max(len(model), 1) / len(r2)), weights
        if weights is None:
            own = [self.beside(without(model, j)).log_bayes_factors(scales)[j] for j in model]
            self.weights = fitted_weights(np.reshape(own, (-1, len(start))), start * len(scales))

    def log_odds(self, rest):
        values = special.logsumexp(self.beside(rest).log_bayes_factors(self.scales), axis=1, b=self.weights)
        return np.where((self.r2[:, list(rest)] > 1 - 1e-9).any(axis=1), -np.inf, values + self.log_prior)

    def locus(self, lead, rest):
        odds, r2 = self.log_odds(rest), np.minimum(self.r2[lead], self.beside(rest).r2(lead))
        return {j: odds[j] for j in np.flatnonzero((r2 >= 0.25) & (odds > -np.inf))}

    def holds(self, lead, rest):
        return special.logsumexp(list(self.locus(lead, rest).values())) > 0

    def best(self, rest):
        odds = self.log_odds(rest)
        for _ in range(4):
            if (lead := first_best(odds)) is None:
                break
            if self.holds(lead, rest):
                return [lead]
            odds[list(self.locus(lead, rest))] = -np.inf
        return []

    def improved(self, model):
        model, seen = list(model), []
        while set(model) not in seen:
            seen.append(set(model))
            while added := self.best(without(model, None)):
                model += added
            for member in list(model):
                at = model.index(member)
                model[at : at + 1] = self.best(without(model, member))
        return model


def without(model, member):
    return tuple(sorted(j for j in model if j != member))


def first_best(log_odds):
    return int(np.argmax(log_odds >= log_odds.max() - 1e-8)) if log_odds.max() >= np.log(0.01) else None


def search(refit, genotypes, scales, start=None):
    """`refit` takes a model, and gives two functions of any other: its `Beside`, and its log marginal likelihood."""
    r2, model, fitted = np.corrcoef(genotypes, rowvar=False) ** 2, [], [set()]
    start = np.full(len(scales), 1 / len(scales)) if start is None else start
    state = _State(refit, r2, scales, start, model)
    while True:
        model = state.improved(model)
        if set(model) in fitted:
            rest = without(model, None)
            failed = first_best(state.log_odds(rest))
            if failed is None or {*model, failed} in fitted:
                break
            if not _State(refit, r2, scales, start, [*model, failed], state.weights).holds(failed, rest):
                break
            model.append(failed)
        fitted.append(set(model))
        state = _State(refit, r2, scales, start, model)
    loci = {j: state.locus(j, without(model, j)) for j in model}
    return Result(loci, state.weights, state.log_marginal(model) + len(model) * state.log_prior)
