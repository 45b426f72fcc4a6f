"""A few linear combinations of many long rows: a matrix product whose right side may be 16-bit counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bits_cli.arrays import Array, slices
from bits_cli.genotypes.products import LANES
from bits_cli.runtime import threads as thread_settings
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.simd import INDEX, broadcast, call, data_of, prefetch, vector_at
from bits_cli.runtime.threads import map_threads

TILE = 512  # Markers whose sums stay in the CPU's cache.
_STRIDE = TILE + 8  # Rows a power of two apart would compete for the same cache lines.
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


Summands = tuple[Array, Array]


def summands(rows: Array, weights: Array, markers: int) -> Summands:
    """Where the rows start, followed by where they go on in the next tile; and LANES weights for each row."""
    offsets = rows * markers
    by_row = np.zeros((len(rows), LANES))
    by_row[:, : len(weights)] = weights.T
    return np.append(offsets, np.resize(offsets + TILE, _ROWS)), by_row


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


@inlined
def tile_buffer() -> Array:
    return np.empty((LANES, _STRIDE))


@kernel
def combine_tile(
    table: Array,
    own: Summands,
    extra_table: Array,
    extra: Summands,
    scale: Array,
    vectors: int,
    sums: Array,
    start: int,
) -> None:
    """The `summands` of both flattened tables × scale, for one tile of markers and at most LANES combinations."""
    size, scales = min(TILE, len(scale) - start), scale[start:]
    for vector in range(vectors):
        for marker in range(size):
            sums[vector, marker] = 0.0
    _add_rows(table, own[0], own[1], vectors, sums, start, size)
    _add_rows(extra_table, extra[0], extra[1], vectors, sums, start, size)
    for vector in range(vectors):
        for marker in range(size):
            sums[vector, marker] *= scales[marker]


@kernel
def combine_rows(
    table: Array, own: Summands, extra_table: Array, extra: Summands, scale: Array, out: Array, first: int, last: int
) -> None:
    """The same into `out`, for these tiles."""
    sums = tile_buffer()
    for start in range(first * TILE, last * TILE, TILE):
        combine_tile(table, own, extra_table, extra, scale, len(out), sums, start)
        for vector in range(len(out)):
            target = out[vector, start : start + TILE]
            for marker in range(len(target)):
                target[marker] = sums[vector, marker]


def share_tiles(threads: int, markers: int, function: Callable[[int, int, int], object]) -> None:
    """Call `function(thread, first, last)` on one run of tiles for each thread."""
    tiles = -(-markers // TILE)
    size = max(-(-tiles // threads), -(-thread_settings.SMALLEST_SHARE // TILE))
    map_threads(threads, lambda part: function(part.start // size, part.start, part.stop), slices(tiles, size))
