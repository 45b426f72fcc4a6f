"""The mixed model and its tests of markers, written the slow and obvious way."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special, stats

from tests import reference
from tests.reference_loci import Beside, saddlepoint, search

SCALES = 0.05, 0.1, 0.2, 0.4


def kinship(calls):
    centred = np.nan_to_num(calls - np.nanmean(calls, axis=0))
    return scaled(centred @ centred.T)


def scaled(matrix):
    centring = np.eye(len(matrix)) - 1 / len(matrix)
    centred = centring @ matrix @ centring
    return centred * (len(matrix) - 1) / np.trace(centred)


def empirical_saddlepoint(residuals, x, z):
    """Each sample's residual is drawn from all of them."""
    values, counts = np.unique((x - x.mean()) / np.linalg.norm(x - x.mean()), return_counts=True)
    terms = np.outer(values * np.sign(z), stats.zscore(residuals))
    return saddlepoint(
        lambda t: counts @ (special.logsumexp(t * terms, axis=1) - np.log(len(x))),
        lambda t: counts @ (special.softmax(t * terms, axis=1) * terms).sum(axis=1),
        abs(z),
        z,
    )


def p_value_of(chi_square, df, left):
    """By the t test with the same r²."""
    return 2 * stats.t.sf(np.sqrt(left * np.expm1(chi_square / df)), left)


@dataclass
class Mixed:
    """Every sample has the trait."""

    calls: np.ndarray
    y: np.ndarray
    covariates: np.ndarray | None = None
    k: np.ndarray | None = None
    weights: np.ndarray | None = None

    def __post_init__(self):
        self.noise = np.ones(len(self.y)) if self.weights is None else self.weights.mean() / self.weights
        self.plain = reference.prepare(self.calls, self.y, self.covariates)
        self.k = kinship(self.calls) if self.k is None else scaled(self.k)
        self.fixed = np.column_stack([np.ones(len(self.y)), *([] if self.covariates is None else self.covariates.T)])
        self.raw = np.nan_to_num(self.calls[:, self.plain.index] - self.plain.mean)

    def projection(self, h):
        """P, and log det V + log det CᵀV⁻¹C."""
        v = np.diag(self.noise) + h / (1 - h) * self.k
        inverse = np.linalg.inv(v)
        information = self.fixed.T @ inverse @ self.fixed
        p = inverse - inverse @ self.fixed @ np.linalg.solve(information, self.fixed.T @ inverse)
        return p, np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]

    def whitened(self, h):
        values, vectors = np.linalg.eigh(self.projection(h)[0])
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        return replace(self.plain, x=root @ self.plain.x, y=root @ self.plain.y)

    def _deviance(self, model, h):
        """−2 log p(y | model, h, λ), as a function of λ."""
        p, log_dets = self.projection(h)
        x, y = self.plain.x[:, model], self.plain.y
        gram, with_y, total = x.T @ p @ x, x.T @ p @ y, y @ p @ y

        def deviance(penalty):
            a = gram + penalty * np.eye(len(model))
            rss = total - with_y @ np.linalg.solve(a, with_y)
            return log_dets - len(model) * np.log(penalty) + np.linalg.slogdet(a)[1] + self.plain.df * np.log(rss)

        return deviance

    def heritability(self, model=(), precision=10):
        return minimise(lambda h: self._deviance(list(model), h)(precision * (1 - h)), 0, 0.999)

    def prediction_penalty(self, model, h):
        deviance = self._deviance(model, h)
        return np.exp(minimise(lambda log: deviance(np.exp(log)), np.log(1e-4), np.log(self.plain.df / 10)))

    def beside(self, model, h, penalty):
        """Each marker's test on the trait of unit variance, with the model's effects as one more random term."""
        data, plain = self.plain, self.projection(h)[0]
        y, through = data.y / np.sqrt(data.y @ data.y / data.df), plain @ data.x[:, model]
        p = plain - through @ np.linalg.inv(data.x[:, model].T @ through + penalty * np.eye(len(model))) @ through.T
        a, products, rss = data.x.T @ p @ y, data.x.T @ p @ data.x, y @ p @ y
        d, residuals = np.maximum(np.diag(products), 1e-9), p @ y / np.sqrt(np.diag(plain) * self.noise)
        z = np.sign(a) * np.sqrt(-data.df * np.log1p(-a * a / (d * rss)))
        return Beside(
            z, d * data.df / rss, products, lambda j: empirical_saddlepoint(residuals, self.raw[:, j], z[j]), p @ y
        )

    def loci(self, h=None, precision=None):
        def refit(model):
            own = self.heritability(model, precision or 10) if h is None else h
            penalty = (precision or 10) * (1 - own)

            def log_marginal(model):
                return (self._deviance([], own)(penalty) - self._deviance(model, own)(penalty)) / 2

            return lambda rest: self.beside(rest, own, penalty), log_marginal

        return search(refit, self.raw, [precision**-0.5] if precision else SCALES)

    def on_normal_scores(self):
        return replace(self, y=stats.norm.ppf((stats.rankdata(self.plain.y.round(9)) - 0.5) / len(self.y)))

    def p_values(self, model, h):
        """Of each lead beside the others."""
        tails = [self.beside([other for other in model if other != j], h, 0).tail(j) for j in model]
        return p_value_of(np.array(tails), self.plain.df, self.plain.df - len(model))

    def least_squares(self, model, h):
        """Effects for each allele, with their standard errors."""
        p, x = self.projection(h)[0], self.plain.x[:, model] * self.plain.deviation[model]
        inverse = np.linalg.inv(x.T @ p @ x)
        effects = inverse @ x.T @ p @ self.y
        residual = self.y - x @ effects
        return effects, np.sqrt(np.diag(inverse) * (residual @ p @ residual) / (self.plain.df - len(model)))

    def predict(self, model, h, penalty, new, new_covariates=None):
        """Universal kriging, with the loci as random effects: the mean and its standard deviation."""
        data = self.plain
        z = np.nan_to_num(np.vstack([self.calls, new])[:, data.index] - data.mean)
        x, n = z[:, model] / data.deviation[model], data.n
        joint = (
            h / (1 - h) * z @ z.T * (n - 1) / np.square(z[:n]).sum()
            + x @ x.T / penalty
            + np.diag([*self.noise, *np.ones(len(new))])
        )
        inverse, cross = np.linalg.inv(joint[:n, :n]), joint[n:, :n]
        fixed = np.column_stack([np.ones(len(new)), *([] if new_covariates is None else new_covariates.T)])
        covariance = np.linalg.inv(self.fixed.T @ inverse @ self.fixed)
        alpha = covariance @ self.fixed.T @ inverse @ self.y
        residual, unexplained = self.y - self.fixed @ alpha, fixed - cross @ inverse @ self.fixed
        variance = np.diag(joint[n:, n:] - cross @ inverse @ cross.T + unexplained @ covariance @ unexplained.T)
        noise = residual @ inverse @ residual / (data.df - 2)
        return fixed @ alpha + cross @ inverse @ residual, np.sqrt(noise * variance)


def minimise(function, low, high):
    found = optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10})
    best = min([low, high, found.x], key=function)
    if low + 1e-3 < best < high - 1e-3:
        return optimize.brentq(lambda at: function(at + 1e-5) - function(at - 1e-5), best - 5e-4, best + 5e-4)
    return best
