"""The joint evidence of several traits, written the slow and obvious way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from tests.reference_loci import saddlepoint, search
from tests.reference_mixed import SCALES, Mixed


def patterns(count):
    """With their prior shares."""
    ones, eye = np.ones((count, count)), np.eye(count)
    alone = [np.outer(row, row) for row in eye]
    return [ones, 0.75 * ones + 0.25 * eye, eye, *alone], [0.25, 0.25, 0.2, *[0.3 / count] * count]


def floored(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors @ np.diag(np.maximum(values, 0.03)) @ vectors.T


def cosines(rows):
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return unit @ unit.T


@dataclass
class JointBeside:
    """Every marker beside one model. Rows are traits."""

    z: np.ndarray
    q: np.ndarray
    products: np.ndarray  # Summed over the traits.
    residuals: np.ndarray
    is_observed: np.ndarray
    raw: np.ndarray  # The scores' correlation.
    genotypes: np.ndarray
    weights: np.ndarray

    def r2(self, lead):
        d = np.maximum(np.diag(self.products), 1e-9)
        return self.products[lead] ** 2 / (d[lead] * d)

    def _share(self, j, contrast):
        """Of the contrast's χ², sample by sample."""
        c, counts, x = floored(self.raw), self.is_observed.sum(axis=1), self.genotypes[:, j]
        contrast = contrast / np.sqrt(contrast @ c @ contrast)
        if (normal := (contrast @ self.z[:, j]) ** 2) <= 8:
            return 1
        shared = self.is_observed * 1.0 @ self.is_observed.T / np.sqrt(np.outer(counts, counts))
        within = floored(np.clip(self.raw / shared, -1, 1))
        centred = np.array([np.where(own, x - x[own].mean(), 0) for own in self.is_observed])
        w = (centred.T * contrast / np.maximum(np.linalg.norm(centred, axis=1), 1e-9)).T
        variances = np.array([own @ within @ own for own in w.T])
        excess = variances.sum() + contrast @ (c - within * shared) @ contrast
        spreads, used = np.copysign(np.sqrt(variances), x), variances > 1e-9 * variances.mean()
        unit = (self.residuals.T / np.sqrt(np.square(self.residuals).sum(axis=1) / counts)).T
        drawn = stats.zscore((w * unit).sum(axis=0)[used] / spreads[used])
        terms = np.outer(stats.zscore(spreads) / np.sqrt(len(x)), drawn)
        z = np.sqrt(normal / max(excess / 1.05, 1))
        tail = saddlepoint(
            lambda t: (special.logsumexp(t * terms, axis=1) - np.log(len(drawn))).sum(),
            lambda t: (special.softmax(t * terms, axis=1) * terms).sum(),
            z,
            z,
        )
        return min(max(tail, 8) / normal, 1)

    def of_marker(self, j, has_tails=True):
        own = self.q[:, j] > 0
        block, z, q = np.ix_(own, own), self.z[own, j], np.diag(self.q[own, j])
        null = floored(self.raw)[block]
        covariances = [null + s * s * q @ u[block] @ q for u in patterns(len(own))[0] for s in SCALES]

        def log_factors(z):
            density = [stats.multivariate_normal.logpdf(z, cov=cov) for cov in (null, *covariances)]
            return np.array(density[1:]) - density[0]

        if not has_tails or z @ np.linalg.solve(null, z) <= 8:
            return log_factors(z)
        likeliest, contrast = covariances[np.argmax(log_factors(z) + np.log(self.weights))], np.zeros(len(own))
        contrast[own] = np.linalg.solve(null, z) - np.linalg.solve(likeliest, z)
        return log_factors(z * np.sqrt(self._share(j, contrast)))

    @cached_property
    def _factors(self):
        return np.array([self.of_marker(j) for j in range(self.z.shape[1])])

    def log_bayes_factors(self, scales):
        return self._factors


class Joint:
    """`y` has a row for each trait, with NaN for a gap. Every marker varies among all the samples."""

    def __init__(self, calls, y, covariates=None):
        self.is_observed = ~np.isnan(y)
        self.traits = [
            Mixed(calls[own], values[own], None if covariates is None else covariates[own])
            for own, values in zip(self.is_observed, y, strict=True)
        ]
        self.genotypes = np.nan_to_num(calls - np.nanmean(calls, axis=0))
        self.start = np.repeat(patterns(len(y))[1], len(SCALES)) / len(SCALES)

    def _own(self, trait, model):
        return trait.plain.positions([j for j in model if j in trait.plain.index])

    def beside(self, model, heritabilities):
        (n, p), count = self.genotypes.shape, len(self.traits)
        (z, q, scores), residuals, products, inflation = (
            np.zeros((3, count, p)),
            np.zeros((count, n)),
            np.zeros((p, p)),
            1,
        )
        for row, (trait, h) in enumerate(zip(self.traits, heritabilities, strict=True)):
            own, index = trait.beside(self._own(trait, model), h, 10 * (1 - h)), trait.plain.index
            ratio, d = trait.plain.deviation / self.genotypes.std(axis=0, ddof=1)[index], np.diag(own.products)
            z[row, index], q[row, index] = own.z, np.sqrt(own.information) * ratio
            products[np.ix_(index, index)] += own.products * np.outer(ratio, ratio) * own.information[0] / d[0]
            scores[row, index] = trait.plain.x.T @ own.residual * np.sqrt(own.information) / d
            residuals[row, self.is_observed[row]] = own.residual
            inflation = max(inflation, np.square(scores[row, index]).mean() - 0.25)
        weight = min(p / 2048, 1) / inflation
        raw = weight * cosines(scores) + (1 - weight) * cosines(residuals)
        return JointBeside(z, q, products, residuals, self.is_observed, raw, self.genotypes, self.start)

    def loci(self):
        def refit(model):
            fitted = [trait.heritability(self._own(trait, model)) for trait in self.traits]
            return lambda rest: self.beside(rest, fitted), lambda _: 0

        return search(refit, self.genotypes, SCALES, self.start)
