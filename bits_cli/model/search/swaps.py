"""The loops that scoring a model's neighbours needs."""

import numpy as np

from bits_cli.arrays import Array
from bits_cli.model.path.gains import fit_bound, rough_log
from bits_cli.runtime.jit import kernel


@kernel
def bound_swaps(
    freed: Array,
    lost: Array,
    rss: Array,
    base: Array,
    half_df: float,
    a: Array,
    d: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Raise `out` to the bound on the score of adding each marker after each of a few deletions."""
    a, d, out = a[start:stop], d[start:stop], out[start:stop]
    for row in range(len(lost)):
        etas, loading, before, left = freed[row, start:stop], lost[row], base[row], rss[row]
        for marker in range(len(out)):
            new_a, new_d = a[marker] + etas[marker] * loading, d[marker] + etas[marker] * etas[marker]
            out[marker] = max(out[marker], before - 0.5 * rough_log(new_d) + fit_bound(new_a, new_d, left, half_df))


@kernel
def invert_cholesky(matrix: Array, floor: float, out: Array) -> None:
    """out = L⁻¹ for LLᵀ = matrix. No pivot is less than `floor` in exact arithmetic, so none is let be."""
    size = len(matrix)
    factor = np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = matrix[row, column]
            for earlier in range(column):
                rest -= factor[row, earlier] * factor[column, earlier]
            factor[row, column] = rest / factor[column, column] if column < row else np.sqrt(max(rest, floor))
        out[row, row] = 1 / factor[row, row]
        for earlier in range(row):
            weight = factor[row, earlier] / factor[row, row]
            for column in range(earlier + 1):
                out[row, column] -= weight * out[earlier, column]
