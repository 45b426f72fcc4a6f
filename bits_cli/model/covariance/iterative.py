"""The covariance through products with K alone, so that nothing of size n × n is formed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bits_cli.arrays import Floats, slices
from bits_cli.genotypes.products import WIDE_LANES
from bits_cli.model.convergence import note_unconverged
from bits_cli.model.covariance.interface import HIGHEST_HERITABILITY, Covariance
from bits_cli.model.covariance.iterative_weighted import IterativeWeighted
from bits_cli.model.covariance.norms import ApproximateNorms, Norms
from bits_cli.model.covariance.sketch import Sketch
from bits_cli.model.covariance.solver import Solver
from bits_cli.model.covariance.weighted import Weighted
from bits_cli.model.design import Products, project_out
from bits_cli.model.lanczos import Lanczos

KNOTS = 12  # Values kept for each marker. Between them, 1/(1 + τs) is linear in log s to about 2%.
_PROFILE_TOLERANCE, _MOST_STEPS = 0.04, 300  # Twice the error of the log-likelihood, near its maximum.
_CONTENDS = 0.2  # An h whose deviance is so near the best may win once the effects are fitted to it.
_GRID = np.append(np.linspace(0, 0.98, 50), HIGHEST_HERITABILITY)


@dataclass(frozen=True)
class Iterative(Covariance):
    """P times a vector by conjugate gradients, and log det V by Lanczos quadrature, as in BOLT-LMM (Loh, 2015).

    A marker's xᵀPx is taken under P̃ = Uᵀ diag(1/(1 + τs)) U + c(I − UᵀU), for K's r leading eigenvectors U, (r, n).
    The constant c makes it right for the average marker.
    """

    sketch: Sketch
    solver: Solver

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"solver": None}  # It holds the genotypes, and a block of markers only needs P̃.

    @property
    def is_exact(self) -> bool:
        return not self.heritability

    def apply(self, rows: Floats) -> Floats:
        if not self.heritability or not rows.size:
            return rows
        return self.solver.solve(np.atleast_2d(rows), 1.0, self.variance_ratio).reshape(rows.shape)

    @cached_property
    def _knots(self) -> tuple[Floats, Floats]:
        """Eigenvalues, and each leading one as a mixture of them, (r, KNOTS)."""
        logs = np.log(self.sketch.values)
        knots = np.linspace(logs[-1] - 1e-6, logs[0], KNOTS) if len(logs) else np.arange(KNOTS)
        return np.exp(knots), np.array([np.interp(logs, knots, unit) for unit in np.eye(KNOTS)]).T

    def _approximation(self, heritability: float) -> tuple[float, Floats]:
        """c, and what P̃ has beyond it at each knot."""
        tau = heritability / (1 - heritability)
        constant = self.sketch.of_markers.mean_inverse(tau) or self.sketch.rest.mean_inverse(tau)
        return constant, 1 / (1 + tau * self._knots[0]) - constant

    def approximate(self, rows: Floats) -> Floats:
        (constant, beyond), vectors = self._approximation(self.heritability), self.sketch.vectors
        along = (rows.astype(np.float32) @ vectors.T) * (self._knots[1] @ beyond)
        return constant * rows + along.astype(np.float32) @ vectors

    def marker_norms(self, design: Products, room: int) -> Callable[[float], Norms]:
        vectors, p = self.sketch.vectors, len(design.norms)
        moments, products = np.zeros((KNOTS, p), np.float32), np.empty((WIDE_LANES, p), np.float32)
        for rows in slices(len(vectors), WIDE_LANES):
            design.multiply(vectors[rows], own := products[: rows.stop - rows.start])
            moments += self._knots[1][rows].T.astype(np.float32) @ np.square(own, out=own)

        def at(heritability: float) -> Norms:
            constant, beyond = self._approximation(heritability)
            return ApproximateNorms(np.maximum(constant * design.norms + beyond.astype(np.float32) @ moments, 0))

        return at

    def whiten(self, rows: Floats) -> Floats:
        if not self.heritability:
            return rows
        gram = rows @ self.apply(rows).T
        values, vectors = np.linalg.eigh(gram + gram.T)
        root = (vectors * np.sqrt(np.maximum(values, 0) / 2))[:, -rows.shape[1] :]
        return np.pad(root, ((0, 0), (0, rows.shape[1] - root.shape[1])))

    def profile(self, rows: Floats) -> Callable[[float], tuple[Floats, float]]:
        """Only the residual of the first row on the others is followed exactly, since h hardly depends on the rest."""
        sketch, x, guess = self.sketch, rows[1:], self.at(self.heritability or 0.5)
        through_p = guess.approximate(x)
        effects = np.linalg.solve(x @ through_p.T + np.eye(len(x)), through_p @ rows[0])
        rows = np.vstack([rows[0] - effects @ x, x])
        along, plain, back = rows @ sketch.vectors.T, x @ x.T, np.eye(len(rows))
        back[0, 1:] = effects

        def roughly(heritability: float) -> Floats:
            constant, beyond = self._approximation(heritability)
            return constant * plain + (along[1:] * (self._knots[1] @ beyond)) @ along[1:].T

        # The rows' own determinant falls as h rises, and so moves the best h up.
        knots = _GRID[::5]
        of_rows = np.interp(_GRID, knots, [np.linalg.slogdet(roughly(h) + np.eye(len(x)))[1] for h in knots])
        nodes, loadings, highest = self._follow(rows, along, of_rows)

        def at(heritability: float) -> tuple[Floats, float]:
            if heritability > highest:  # It has lost already, and its products have not converged.
                gram, log_det = at(highest)
                return gram, log_det + rows.shape[1] * (heritability - highest)
            tau = heritability / (1 - heritability)
            gram = np.empty((len(rows), len(rows)))
            gram[0] = gram[:, 0] = loadings @ (1 / (1 + tau * nodes))
            gram[1:, 1:] = roughly(heritability)
            return back @ gram @ back.T, sketch.log_det(tau)

        return at

    def _follow(self, rows: Floats, along: Floats, of_rows: Floats) -> tuple[Floats, Floats, float]:
        """Nodes s and loadings L, with rows @ P @ rows[0] = L @ (1/(1 + τs)) up to an h a little beyond the best."""
        sketch, taus, overlaps = self.sketch, _GRID / (1 - _GRID), []
        df, log_dets = rows.shape[1] - len(sketch.basis), of_rows + [sketch.log_det(tau) for tau in taus]
        lanczos = Lanczos(lambda own: sketch.deflate(self.solver.multiply(own)), sketch.deflate(rows[:1]))
        for _ in range(_MOST_STEPS):
            overlaps.append(rows @ lanczos.current[0])
            [values], [vectors] = lanczos.step()
            values, starts = np.maximum(values, 0), lanczos.sizes * vectors[0]
            nodes = np.append(sketch.values, values)
            loadings = np.hstack([along * along[0], np.transpose(overlaps) @ vectors * starts])
            loadings[0, len(sketch.values) :] = np.square(starts)
            # Until it has converged, the RSS is too small. So an h that loses now will not win later.
            rss = np.maximum(1 / (1 + np.outer(taus, nodes)) @ loadings[0], 1e-300)
            deviances = df * np.log(rss) + log_dets
            near = min(int(np.flatnonzero(deviances < deviances.min() + _CONTENDS)[-1]) + 2, len(taus) - 1)
            residual = taus[near] * lanczos.couplings[-1][0] * (vectors[-1] * starts) @ (1 / (1 + taus[near] * values))
            if df * residual**2 * sketch.rest.mean_inverse(taus[near]) < _PROFILE_TOLERANCE * rss[near]:
                break
        else:
            note_unconverged("the fit of the heritability")
        return nodes, loadings, float(_GRID[near])

    def draw(self, normals: Floats) -> Floats:
        """With the other eigenvalues at their mean. It only serves to widen intervals."""
        sketch = self.sketch
        rest = np.sqrt(abs(sketch.rest.weights @ sketch.rest.nodes / sketch.rest.weights.sum()))
        along = (normals @ sketch.vectors.T) * (np.sqrt(sketch.values) - rest)
        return project_out(sketch.basis, rest * normals + along @ sketch.vectors)

    def diagonal(self, basis: Floats) -> Floats:
        sketch, rest = self.sketch, self.sketch.rest.mean_inverse(self.variance_ratio)
        beyond = (1 / (1 + self.variance_ratio * sketch.values) - rest).astype(np.float32)
        leading = np.einsum("r,rn,rn->n", beyond, sketch.vectors, sketch.vectors)
        return leading + rest * (1 - np.square(basis).sum(axis=0))

    def heritability_error(self, df: int) -> float:
        nodes, weights = self.sketch.spectrum.nodes, self.sketch.spectrum.weights
        return float(np.sqrt(2 / max(float(weights @ np.square(nodes - weights @ nodes / df)), 1e-300)))

    def weighted(self, weights: Floats) -> Weighted:
        return (
            IterativeWeighted(weights, self, self.sketch, self.solver)
            if self.heritability
            else Weighted(weights, 0.0, None)
        )
