"""A few linear combinations of many long rows: a matrix product whose right side may be 16-bit counts."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bits_cli.arrays import Array
from bits_cli.genotypes.products import LANES
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.simd import INDEX, broadcast, call, data_of, prefetch, vector_at

_TILE = 1024  # Markers whose sums stay in the CPU's cache.
_STRIDE = _TILE + 8  # Rows a power of two apart would compete for the same cache lines.
_ROWS = 24  # Rows that are read side by side.
_STEP = 16  # Every adder's width divides this.


def _row_adder(vectors: int, width: int) -> Any:
    """An intrinsic that keeps the sums for `vectors` combinations and `width` markers in registers."""
    doubles = ir.VectorType(ir.DoubleType(), width)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, offsets, weights, sums = (data_of(context, builder, signature, arguments, at) for at in range(4))
        rows, start, length = arguments[4:]
        entries = ir.VectorType(context.get_data_type(signature.args[0].dtype), width)
        totals = [cgutils.alloca_once(builder, doubles) for _ in range(vectors)]
        with cgutils.for_range_slice(builder, INDEX(0), length, INDEX(width)) as (marker, _):
            column, first = builder.gep(table, [builder.add(start, marker)]), builder.gep(sums, [marker])
            targets = [vector_at(builder, first, INDEX(_STRIDE * vector), doubles) for vector in range(vectors)]
            for total, target in zip(totals, targets, strict=True):
                builder.store(builder.load(target, align=8), total)
            with cgutils.for_range(builder, rows) as loop:
                offset = builder.gep(offsets, [loop.index])
                prefetch(builder, column, builder.load(builder.gep(offset, [INDEX(_ROWS)])))
                values = builder.load(vector_at(builder, column, builder.load(offset), entries), align=2)
                if entries != doubles:
                    values = builder.sitofp(builder.zext(values, ir.VectorType(ir.IntType(32), width)), doubles)
                row_weights = builder.gep(weights, [builder.mul(loop.index, INDEX(LANES))])
                for vector, total in enumerate(totals):
                    weight = broadcast(builder, builder.load(builder.gep(row_weights, [INDEX(vector)])), width)
                    terms = weight, values, builder.load(total)
                    builder.store(call(builder, f"llvm.fmuladd.v{width}f64", doubles, *terms), total)
            for total, target in zip(totals, targets, strict=True):
                builder.store(builder.load(total), target, align=8)
        return context.get_dummy_value()

    def typer(typing: Any, table: Any, offsets: Any, weights: Any, sums: Any, rows: Any, start: Any, size: Any) -> Any:
        return types.void(table, offsets, weights, sums, *[types.int64] * 3), generate

    return intrinsic(typer)


_add_to_two, _add_to_four, _add_to_six, _add_to_eight = map(_row_adder, (2, 4, 6, 8), (16, 8, 8, 4))


def summands(rows: Array, weights: Array, markers: int) -> tuple[Array, Array]:
    """Where the rows start, followed by where they go on in the next tile; and LANES weights for each row."""
    offsets = rows * markers
    by_row = np.zeros((len(rows), LANES))
    by_row[:, : len(weights)] = weights.T
    return np.append(offsets, np.resize(offsets + _TILE, _ROWS)), by_row


@inlined
def _add_rows(table: Array, offsets: Array, weights: Array, vectors: int, sums: Array, start: int, size: int) -> None:
    whole = size - size % _STEP
    for low in range(0, len(weights), _ROWS):
        own_offsets, own_weights, rows = offsets[low:], weights[low:], min(_ROWS, len(weights) - low)
        if vectors > 6:
            _add_to_eight(table, own_offsets, own_weights, sums, rows, start, whole)
        elif vectors > 4:
            _add_to_six(table, own_offsets, own_weights, sums, rows, start, whole)
        elif vectors > 2:
            _add_to_four(table, own_offsets, own_weights, sums, rows, start, whole)
        else:
            _add_to_two(table, own_offsets, own_weights, sums, rows, start, whole)
    for marker in range(whole, size):
        for row in range(len(weights)):
            for vector in range(vectors):
                sums[vector, marker] += weights[row, vector] * table[offsets[row] + start + marker]


@kernel
def combine_rows(
    table: Array,
    own: tuple[Array, Array],
    extra_table: Array,
    extra: tuple[Array, Array],
    scale: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """out[:, start:stop] = (the `summands` of both flattened tables) × scale, for at most LANES combinations."""
    sums = np.zeros((LANES, _STRIDE))
    for tile in range(start, stop, _TILE):
        size = min(_TILE, stop - tile)
        _add_rows(table, own[0], own[1], len(out), sums, tile, size)
        _add_rows(extra_table, extra[0], extra[1], len(out), sums, tile, size)
        for vector in range(len(out)):
            target, scales = out[vector, tile:], scale[tile:]
            for marker in range(size):
                target[marker] = sums[vector, marker] * scales[marker]
                sums[vector, marker] = 0.0
