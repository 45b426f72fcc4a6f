"""Conjugate gradients for V = W⁻¹ + τK."""

import numpy as np

from bits_cli.arrays import Floats, slices
from bits_cli.genotypes.products import WIDE_LANES
from bits_cli.model.convergence import note_unconverged
from bits_cli.model.covariance.sketch import Sketch
from bits_cli.model.lanczos import Product
from bits_cli.model.row_cache import row_keys

_TOLERANCE = 5e-4  # Of the error in V's own norm, relatively. It is about the error of a z score.
_MOST_STEPS = 500  # The mice take 17 at h = 0.9.
SOLVED_TOGETHER, REMEMBERED = 3 * WIDE_LANES, 128  # Rows. They bound the memory.


class Solver:
    """V⁻¹b for m rows b, preconditioned by K's leading eigenvectors (Frangella, Tropp and Udell, 2023).

    A row that was solved before, at any τ and W, starts from that solution.
    """

    def __init__(self, multiply: Product, sketch: Sketch) -> None:
        self.multiply, self._sketch = multiply, sketch
        self._solved: dict[int, Floats] = {}  # α and Kα.

    def solve(self, rows: Floats, weights: Floats | float, variance: float) -> Floats:
        precondition, solutions = self._preconditioner(weights, variance), np.empty(rows.shape)
        for span in slices(len(rows), SOLVED_TOGETHER):
            solutions[span] = self._solve(rows[span], weights, variance, precondition)
        return solutions

    def _preconditioner(self, weights: Floats | float, variance: float) -> Product:
        """By Woodbury's identity, with the other eigenvalues all at half of the last leading one."""
        values, vectors = self._sketch.values, self._sketch.vectors
        level = values[-1] / 2 if len(values) else 1.0
        diagonal = np.float32(1) * weights / (1 + variance * level * weights)
        inner = np.diag(1 / (variance * (values - level)))
        inner += (
            (vectors * diagonal.astype(np.float32)) @ vectors.T if np.ndim(diagonal) else diagonal * np.eye(len(values))
        )
        inverse = np.linalg.inv(inner)

        def precondition(rows: Floats) -> Floats:
            along = (rows * diagonal).astype(np.float32) @ vectors.T @ inverse
            return (rows - along.astype(np.float32) @ vectors) * diagonal

        return precondition

    def _solve(self, rows: Floats, weights: Floats | float, variance: float, precondition: Product) -> Floats:
        keys, nothing = row_keys(rows), np.zeros((2, rows.shape[1]), np.float32)
        x, image = np.array([self._solved.pop(key, nothing) for key in keys], dtype=np.float64).swapaxes(0, 1)
        best_multiple = _dots(rows, x) / np.maximum(_dots(x, x / weights + variance * image), 1e-300)
        x *= best_multiple[:, None]
        image *= best_multiple[:, None]
        residual = rows - x / weights - variance * image
        direction = precondition(residual)
        size, own = _dots(residual, direction), np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            if not (is_open := size > _TOLERANCE**2 * np.abs(_dots(rows, x))[own]).any():
                break
            # Rows that are done go on for as long as they fill lanes that would be idle.
            kept = np.argsort(~is_open, kind="stable")[: -(-is_open.sum() // WIDE_LANES) * WIDE_LANES]
            kept = kept[size[kept] > 1e-14 * np.abs(_dots(rows, x))[own[kept]]]
            own, residual, direction, size = own[kept], residual[kept], direction[kept], size[kept]
            product = self.multiply(direction)
            through_v = direction / weights + variance * product
            if (curvature := _dots(direction, through_v)).min() <= 0:  # K has an eigenvalue that was not found.
                note_unconverged("a solve with the kinship, which has negative eigenvalues,")
                break
            length = (size / curvature)[:, None]
            x[own] += length * direction
            image[own] += length * product
            residual -= length * through_v
            following = precondition(residual)
            size, before = _dots(residual, following), size
            direction = following + (size / before)[:, None] * direction
        else:
            note_unconverged("a solve with the kinship")
        for key, *pair in zip(keys, x, image, strict=True):
            self._solved[key] = np.array(pair, np.float32)
        for key in list(self._solved)[:-REMEMBERED]:
            del self._solved[key]
        return x


def _dots(left: Floats, right: Floats) -> Floats:
    return np.einsum("mn,mn->m", left, right)
