"""Exact products of dosages with other dosages, in whole numbers, which run faster than double precision.

Pairs of 16-bit products are added in 32 bits, which hold only three such pairs. So a sum is kept twice: as it wraps
around, and without its low sixteen bits. The two together give it exactly.

A marker with missing values has two parts: its codes, with the rounded mean in the gaps; and a 1 for each gap.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bits_cli.arrays import Array, Floats, Indices, aligned_empty
from bits_cli.genotypes.compact import SCALES
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.pointers import pointer
from bits_cli.runtime.simd import INDEX, aligned_zeros, call, data_of, host_has, prefetch, vector_at

HIGHEST_CODE = 2**15

_WIDTH = 32 if host_has("avx512bw") else 16  # Samples in a vector.
_RUN, _GROUP = 3, 4  # Vectors in a run, and parts whose sums fill the registers.
_SAMPLES = _WIDTH * _RUN
_RUNS = 2112 // _SAMPLES  # So many of a group's runs stay in the L1 cache, ...
_MARKERS = 24  # ... and so many markers' in the L2.
_LENGTH = _RUNS * _SAMPLES
_SPEED = 2.6  # Beside double precision.
_INT = ir.IntType(32)
_SHORTS, _INTS = ir.VectorType(ir.IntType(16), _WIDTH), ir.VectorType(_INT, _WIDTH // 2)


class WholeColumns(NamedTuple):
    """Up to a constant, a column is the weighted sum of its parts."""

    runs: Array  # Groups × runs × parts × samples.
    totals: Indices
    weights: Floats
    first_part: Indices

    def is_faster(self, share_with_gaps: float) -> bool:
        """Reading the markers costs as much as a few more columns."""
        return (1 + share_with_gaps) * (len(self.runs) * _GROUP + 2) < _SPEED * (len(self.first_part) + 2)


def as_whole(columns: Floats) -> WholeColumns | None:
    """`columns` are centred, so 0 where a value is missing. None unless all the others lie on grids."""
    parts, weights, first_part = [], [], [0]
    for column in columns:
        gaps, lowest = column == 0, column.min()
        for scale in SCALES:
            scaled = (column - lowest) * scale
            whole = np.rint(scaled)
            if (highest := whole.max()) <= HIGHEST_CODE and np.all(gaps | (np.abs(scaled - whole) <= 1e-14 * highest)):
                break
        else:
            return None
        parts.append(whole - highest // 2)
        weights.append(1 / scale)
        if gaps.any():
            parts.append(gaps)
            weights.append((scaled - whole)[gaps.argmax()] / scale)
        first_part.append(len(parts))
    groups, length = -(-len(parts) // _GROUP), -(-columns.shape[1] // _SAMPLES)
    codes = np.zeros((groups * _GROUP, length * _SAMPLES), np.int16)
    codes[: len(parts), : columns.shape[1]] = parts
    runs = aligned_empty((groups, length, _GROUP, _SAMPLES), np.int16)
    runs[:] = codes.reshape(groups, _GROUP, length, _SAMPLES).swapaxes(1, 2)
    return WholeColumns(runs, codes.sum(axis=1, dtype=np.int64), np.array(weights), np.array(first_part))


def _add_pairs(builder: Any, left: Any, right: Any) -> Any:
    if host_has("avx2"):
        name = "llvm.x86.avx512.pmaddw.d.512" if _WIDTH == 32 else "llvm.x86.avx2.pmadd.wd"
        return call(builder, name, _INTS, left, right)
    wide = ir.VectorType(_INT, _WIDTH)
    products = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    halves = (builder.shuffle_vector(products, products, _INTS(list(range(odd, _WIDTH, 2)))) for odd in (0, 1))
    return builder.add(*halves)


def _run_adder(has_gaps: bool) -> Any:
    """An intrinsic for sums[c] += valuesᵀ(part c of a group), over some runs.

    The gaps lie a row after the values, and their sums `parts` after the others. Those never leave 32 bits.
    Meanwhile it fetches a part of the codes that come next, from `ahead` on.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row, group, out = (data_of(context, builder, signature, arguments, at) for at in range(3))
        runs, parts, ahead = arguments[3:]
        kept = [[cgutils.alloca_once_value(builder, _INTS(None)) for _ in range(3)] for _ in range(_GROUP)]

        def run_at(data: Any, offset: int) -> list[Any]:
            return [builder.load(vector_at(builder, data, INDEX(offset + _WIDTH * at), _SHORTS)) for at in range(_RUN)]

        def added(total: Any, left: list[Any], right: list[Any]) -> Any:
            return reduce(builder.add, map(partial(_add_pairs, builder), left, right), total)

        with cgutils.for_range(builder, runs) as loop:
            own = builder.gep(row, [builder.mul(loop.index, INDEX(_SAMPLES))])
            others = builder.gep(group, [builder.mul(loop.index, INDEX(_GROUP * _SAMPLES))])
            prefetch(builder, ahead, builder.mul(loop.index, INDEX(_SAMPLES)), 2)
            values, gaps = run_at(own, 0), run_at(own, _LENGTH)
            for part, (wrapped, high, in_gaps) in enumerate(kept):
                total = added(_INTS(None), values, other := run_at(others, _SAMPLES * part))
                builder.store(builder.add(builder.load(wrapped), total), wrapped)
                builder.store(builder.add(builder.load(high), builder.ashr(total, _INTS([16] * _INTS.count))), high)
                if has_gaps:
                    builder.store(added(builder.load(in_gaps), gaps, other), in_gaps)
        for part, own in enumerate(kept):
            wrapped, high, in_gaps = (
                call(builder, f"llvm.vector.reduce.add.v{_INTS.count}i32", _INT, builder.load(each)) for each in own
            )
            low = builder.zext(builder.sub(wrapped, builder.shl(high, _INT(16))), INDEX)
            totals = builder.add(builder.shl(builder.sext(high, INDEX), INDEX(16)), low), builder.sext(in_gaps, INDEX)
            for offset, total in list(zip((INDEX(0), parts), totals, strict=True))[: 1 + has_gaps]:
                target = builder.gep(out, [builder.add(offset, INDEX(part))])
                builder.store(builder.add(builder.load(target), total), target)
        return context.get_dummy_value()

    def add_runs(typing: Any, values: Any, group: Any, sums: Any, runs: Any, parts: Any, ahead: Any) -> Any:
        return types.void(values, group, sums, types.int64, types.int64, ahead), generate

    return intrinsic(add_runs)


_add_runs, _add_runs_with_gaps = _run_adder(False), _run_adder(True)


@inlined
def _split(codes: Array, missing: int, filler: int, middle: int, values: Array, gaps: Array) -> None:
    """In sixteen bits throughout, so that sixteen samples go at once."""
    absent, fill, centre = np.uint16(missing), np.uint16(filler), np.uint16(middle)
    for sample in range(len(codes)):
        code = np.uint16(codes[sample])
        values[sample] = np.int16((fill if code == absent else code) - centre)
        gaps[sample] = code == absent


@kernel
def cross_whole(
    codes: Array,
    missing: int,
    highest: int,
    unit: float,
    means: Floats,
    known: Indices,
    runs: Array,
    totals: Indices,
    weights: Floats,
    first_part: Indices,
    out: Floats,
    out_rows: Indices,
    start: int,
) -> None:
    """out[out_rows[c], start + j] = (marker j less its mean, or 0 if missing)ᵀ(column c)."""
    n, middle, length = codes.shape[1], highest // 2, _LENGTH
    tile = aligned_zeros(2 * _MARKERS * length // 16).view(np.int16)
    sums = np.empty((2 * _MARKERS, len(totals)), np.int64)
    for first in range(0, len(codes), _MARKERS):
        markers = min(_MARKERS, len(codes) - first)
        sums[:] = 0
        for low in range(0, n, length):
            for at in range(markers):
                own, filler = codes[first + at, low : low + length], int(means[first + at] + 0.5)
                _split(own, missing, filler, middle, tile[2 * at * length :], tile[(2 * at + 1) * length :])
            following = first * n + low + length if low + length < n else (first + _MARKERS) * n
            for group in range(len(runs)):
                others = pointer(runs, (group * runs.shape[1] * _SAMPLES + low) * _GROUP)
                count, parts = min(_RUNS, runs.shape[1] - low // _SAMPLES), len(totals)
                for at in range(markers):
                    values, target = pointer(tile, 2 * at * length), pointer(sums, 2 * at * parts + group * _GROUP)
                    ahead = pointer(codes, following + at * n + group % _RUN * _WIDTH)
                    if known[first + at] < n:
                        _add_runs_with_gaps(values, others, target, count, parts, ahead)
                    else:
                        _add_runs(values, others, target, count, parts, ahead)
        for at in range(markers):
            # The mean's whole part is taken out exactly, so that a marker that hardly varies keeps its digits.
            mean, count = means[first + at], known[first + at]
            filler = int(mean + 0.5)
            rest = (int(mean * count + 0.5) - filler * count) / count
            for column in range(len(out_rows)):
                product = 0.0
                for part in range(first_part[column], first_part[column + 1]):
                    whole = sums[2 * at, part] - (filler - middle) * totals[part]
                    product += weights[part] * (whole - rest * (totals[part] - sums[2 * at + 1, part]))
                out[out_rows[column], start + first + at] = product * unit
