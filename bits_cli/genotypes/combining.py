"""A few linear combinations of many long rows: a matrix product whose right side may be 16-bit counts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bits_cli.arrays import Array, slices
from bits_cli.runtime import threads as thread_settings
from bits_cli.runtime.jit import kernel
from bits_cli.runtime.pointers import on_stack, pointer
from bits_cli.runtime.simd import INDEX, broadcast, call, host_has, least, prefetch, switch, vector_at
from bits_cli.runtime.threads import map_threads

TILE = 512  # Markers whose sums stay in the CPU's cache.
STRIDE = TILE + 8  # Rows a power of two apart would compete for the same cache lines.
# So many combinations of so many markers fill the registers. Combining is then bound by arithmetic and not by loads.
GROUP, _WIDTH = (12, 16) if host_has("avx512f") else (6, 8)
TILE_SUMS = GROUP * STRIDE
_ROWS = 24  # Rows that are read side by side.


# Combinations of some rows of a table, in groups of GROUP: the flattened table; for each group, where its rows start,
# followed by where they go on in the next tile; the weights, groups × rows × GROUP; and each group's number of rows.
Summands = tuple[Array, Array, Array, Array]


def summands(table: Array, rows: Array, groups: Sequence[Array]) -> Summands:
    """Each group has at most GROUP combinations, of as many of the first rows as it has columns."""
    starts, counts = rows * table.shape[1], np.array([group.shape[1] for group in groups])
    offsets, weights = np.zeros((len(groups), len(rows) + _ROWS), np.int64), np.zeros((len(groups), len(rows), GROUP))
    for number, (group, count) in enumerate(zip(groups, counts.tolist(), strict=True)):
        following = np.arange(count + _ROWS * bool(count))
        offsets[number, : len(following)] = starts[following % max(count, 1)] + TILE * (following >= count)
        weights[number, :count, : len(group)] = group.T
    return table.ravel(), offsets, weights, counts


def _add_block(builder: Any, column: Any, offsets: Any, weights: Any, rows: Any, targets: list[Any]) -> None:
    """For as many markers as a target has, and a combination for each target."""
    doubles = targets[0].type.pointee
    entries, width = ir.VectorType(column.type.pointee, doubles.count), doubles.count
    totals = [cgutils.alloca_once_value(builder, builder.load(target, align=8)) for target in targets]
    with cgutils.for_range(builder, rows) as loop:
        offset = builder.gep(offsets, [loop.index])
        prefetch(builder, column, builder.load(builder.gep(offset, [INDEX(_ROWS)])))
        values = builder.load(vector_at(builder, column, builder.load(offset), entries), align=2)
        if entries != doubles:
            values = builder.sitofp(builder.zext(values, ir.VectorType(ir.IntType(32), width)), doubles)
        row_weights = builder.gep(weights, [builder.mul(loop.index, INDEX(GROUP))])
        for vector, total in enumerate(totals):
            weight = broadcast(builder, builder.load(builder.gep(row_weights, [INDEX(vector)])), width)
            terms = weight, values, builder.load(total)
            builder.store(call(builder, f"llvm.fmuladd.v{width}f64", doubles, *terms), total)
    for total, target in zip(totals, targets, strict=True):
        builder.store(builder.load(total), target, align=8)


def _add_rows(
    builder: Any, table: Any, offsets: Any, weights: Any, rows: Any, lanes: Any, sums: Any, size: Any
) -> None:
    """sums[lane · STRIDE + j] += Σ weights[row, lane] · table[offsets[row] + j], for `size` markers j."""

    def add(offsets: Any, weights: Any, rows: Any, sums: Any, span: tuple[Any, Any], width: int, count: int) -> None:
        doubles = ir.VectorType(ir.DoubleType(), width)
        with cgutils.for_range_slice(builder, *span, INDEX(width)) as (marker, _):
            first = builder.gep(sums, [marker])
            targets = [vector_at(builder, first, INDEX(STRIDE * lane), doubles) for lane in range(count)]
            _add_block(builder, builder.gep(table, [marker]), offsets, weights, rows, targets)

    whole = builder.and_(size, INDEX(-_WIDTH))
    with cgutils.for_range_slice(builder, INDEX(0), rows, INDEX(_ROWS)) as (low, _):
        count = least(builder, builder.sub(rows, low), INDEX(_ROWS))
        own = builder.gep(offsets, [low]), builder.gep(weights, [builder.mul(low, INDEX(GROUP))]), count
        for enough in switch(builder, lanes, range(GROUP // 3, GROUP + 1, GROUP // 3)):
            add(*own, sums, (INDEX(0), whole), _WIDTH, enough)
    with cgutils.for_range(builder, lanes) as loop:
        target = builder.gep(sums, [builder.mul(loop.index, INDEX(STRIDE))])
        add(offsets, builder.gep(weights, [loop.index]), rows, target, (whole, size), 1, 1)


@intrinsic
def combine_tile(typing: Any, own: Any, extra: Any, group: Any, lanes: Any, sums: Any, start: Any, size: Any) -> Any:
    """One group of both `Summands` together, for a tile of markers, into GROUP rows of `sums` that are STRIDE apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        group, lanes, sums, start, size = arguments[2:]
        cgutils.memset(builder, sums, INDEX(8 * TILE_SUMS), 0)
        for kind, value in zip(signature.args[:2], arguments[:2], strict=True):
            parts = zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
            table, offsets, weights, counts = (context.make_array(each)(context, builder, part) for each, part in parts)
            rows = builder.load(builder.gep(counts.data, [group]))
            starts = (builder.mul(group, builder.sdiv(own.nitems, counts.nitems)) for own in (offsets, weights))
            offsets, weights = (builder.gep(own.data, [at]) for own, at in zip((offsets, weights), starts, strict=True))
            _add_rows(builder, builder.gep(table.data, [start]), offsets, weights, rows, lanes, sums, size)
        return context.get_dummy_value()

    whole = types.int64
    return types.void(own, extra, whole, whole, sums, whole, whole), generate


@kernel
def combine_rows(own: Summands, extra: Summands, scale: Array, out: Array, first: int, last: int) -> None:
    """Both together × scale into `out`, for these tiles."""
    sums = on_stack(np.float64, TILE_SUMS)
    for start in range(first * TILE, last * TILE, TILE):
        size, scales = min(TILE, len(scale) - start), pointer(scale, start)
        for lane in range(len(out)):
            if not lane % GROUP:
                combine_tile(own, extra, lane // GROUP, min(len(out) - lane, GROUP), sums, start, size)
            target = pointer(out, lane * len(scale) + start)
            for marker in range(size):
                target[marker] = sums[lane % GROUP * STRIDE + marker] * scales[marker]


def share_tiles(threads: int, markers: int, function: Callable[[int, int, int], object]) -> None:
    """Call `function(thread, first, last)` on one run of tiles for each thread."""
    tiles = -(-markers // TILE)
    size = max(-(-tiles // threads), -(-thread_settings.SMALLEST_SHARE // TILE))
    map_threads(threads, lambda part: function(part.start // size, part.start, part.stop), slices(tiles, size))
