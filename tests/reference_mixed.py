"""The mixed model and the search for loci, written the slow and obvious way."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from tests import reference


def kinship(calls):
    centred = np.nan_to_num(calls - np.nanmean(calls, axis=0))
    return scaled(centred @ centred.T)


def scaled(matrix):
    centring = np.eye(len(matrix)) - 1 / len(matrix)
    centred = centring @ matrix @ centring
    return centred * (len(matrix) - 1) / np.trace(centred)


@dataclass
class Mixed:
    """Every sample has the trait."""

    calls: np.ndarray
    y: np.ndarray
    covariates: np.ndarray | None = None
    k: np.ndarray | None = None

    def __post_init__(self):
        self.plain = reference.prepare(self.calls, self.y, self.covariates)
        self.k = kinship(self.calls) if self.k is None else scaled(self.k)
        self.fixed = np.column_stack([np.ones(len(self.y)), *([] if self.covariates is None else self.covariates.T)])

    def projection(self, h):
        """P, and log det V + log det CᵀV⁻¹C."""
        v = np.eye(len(self.y)) + h / (1 - h) * self.k
        inverse = np.linalg.inv(v)
        information = self.fixed.T @ inverse @ self.fixed
        p = inverse - inverse @ self.fixed @ np.linalg.solve(information, self.fixed.T @ inverse)
        return p, np.linalg.slogdet(v)[1] + np.linalg.slogdet(information)[1]

    def whitened(self, h):
        values, vectors = np.linalg.eigh(self.projection(h)[0])
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        return replace(self.plain, x=root @ self.plain.x, y=root @ self.plain.y)

    def fit(self, model, penalty=None):
        """h and λ."""

        def at(h):
            p, log_dets = self.projection(h)
            x, y = self.plain.x[:, model], self.plain.y
            gram, with_y, total = x.T @ p @ x, x.T @ p @ y, y @ p @ y

            def deviance(log_penalty):
                a = gram + np.exp(log_penalty) * np.eye(len(model))
                rss = total - with_y @ np.linalg.solve(a, with_y)
                return log_dets - len(model) * log_penalty + np.linalg.slogdet(a)[1] + self.plain.df * np.log(rss)

            best = np.log(penalty) if penalty else _minimise(deviance, -9, np.log(len(y) / 10))
            return deviance(best), np.exp(best)

        h = _minimise(lambda h: at(h)[0], 0, 0.999)
        return h, at(h)[1]

    def loci(self):
        """Each lead's locus as {position: odds}, and the log posterior."""
        data, model = self.plain, []
        r2 = np.corrcoef(np.nan_to_num(self.calls[:, data.index] - data.mean), rowvar=False) ** 2
        odds, fitted = 1 / data.p, [[]]
        h, penalty = self.fit([], data.n / 50)
        while True:
            white = self.whitened(h)

            def value(markers, white=white, penalty=penalty, odds=odds):
                return reference.log_posterior(white, markers, penalty, odds / (1 + odds))

            def given(rest):
                others = [j for j in data.usable() if not (r2[j, rest] > 1 - 1e-9).any()]
                return {j: np.exp(value([*rest, j]) - value(rest)) for j in others}

            def locus(lead, chances):
                return {j: chance for j, chance in chances.items() if r2[lead, j] >= 0.25}

            def best(rest):
                left = chances = given(rest)
                for _ in range(4):
                    lead = next(j for j in left if left[j] >= max(left.values()) * (1 - 1e-8))
                    if sum(locus(lead, chances).values()) > 1:
                        return [lead]
                    left = {j: chance for j, chance in left.items() if r2[lead, j] < 0.25}
                return []

            before = None
            while before != sorted(model):
                before = sorted(model)
                while added := best(model):
                    model += added
                for member in list(model):
                    at = model.index(member)
                    model[at : at + 1] = best(model[:at] + model[at + 1 :])
            if sorted(model) in fitted:
                return {j: locus(j, given([other for other in model if other != j])) for j in model}, value(model)
            fitted.append(sorted(model))
            (h, penalty), odds = self.fit(model), max(len(model), 1) / data.p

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
        joint = h / (1 - h) * z @ z.T * (n - 1) / np.square(z[:n]).sum() + x @ x.T / penalty + np.eye(len(z))
        inverse, cross = np.linalg.inv(joint[:n, :n]), joint[n:, :n]
        fixed = np.column_stack([np.ones(len(new)), *([] if new_covariates is None else new_covariates.T)])
        covariance = np.linalg.inv(self.fixed.T @ inverse @ self.fixed)
        alpha = covariance @ self.fixed.T @ inverse @ self.y
        residual, unexplained = self.y - self.fixed @ alpha, fixed - cross @ inverse @ self.fixed
        variance = np.diag(joint[n:, n:] - cross @ inverse @ cross.T + unexplained @ covariance @ unexplained.T)
        noise = residual @ inverse @ residual / (data.df - 2)
        return fixed @ alpha + cross @ inverse @ residual, np.sqrt(noise * variance)


def _minimise(function, low, high):
    found = optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10})
    best = min([low, high, found.x], key=function)
    if low + 1e-3 < best < high - 1e-3:
        return optimize.brentq(lambda at: function(at + 1e-5) - function(at - 1e-5), best - 5e-4, best + 5e-4)
    return best
