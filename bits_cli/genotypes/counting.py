"""Products of bit planes with other bit planes, by AND and popcount.

A marker is a weighted sum of consecutive rows of a bit matrix.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bits_cli.arrays import Array, aligned_empty
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.simd import INDEX, call, data_of, host_has, prefetch, vector_at

WORD_MULTIPLE = 4  # Planes are padded to whole 256-bit vectors.

_WORDS = ir.VectorType(INDEX, WORD_MULTIPLE)
_BYTES = ir.VectorType(ir.IntType(8), 8 * WORD_MULTIPLE)
_WORDS_PER_SUM = 31 * WORD_MULTIPLE  # Counts are summed in bytes, and a vector adds at most 8 to each.
_WORDS_AHEAD = 256
_TILE = 32


def with_high_nibbles(planes: Array) -> Array:
    """The other side of a product: each plane, followed by itself moved down four bits."""
    both = aligned_empty((len(planes), 2, planes.shape[1]), np.uint64)
    both[:, 0], both[:, 1] = planes, planes >> np.uint64(4)
    return both


def _count_portably(builder: Any, bits: Any, other: Any, other_high: Any) -> Any:
    return call(builder, "llvm.ctpop.v32i8", _BYTES, builder.and_(bits, other))


def _count_with_avx2(builder: Any, bits: Any, other: Any, other_high: Any) -> Any:
    """LLVM also looks nibbles up in a table, but it would split them anew for every product."""
    table = _BYTES([nibble.bit_count() for nibble in range(16)] * 2)
    low, high = builder.and_(bits, _BYTES([15] * 32)), builder.lshr(bits, _BYTES([4] * 32))
    shared = builder.and_(low, other), builder.and_(high, other_high)
    return builder.add(*(call(builder, "llvm.x86.avx2.pshuf.b", _BYTES, table, nibbles) for nibbles in shared))


def _sum_into_words(builder: Any, counts: Any, has_avx2: bool) -> Any:
    if has_avx2:
        return call(builder, "llvm.x86.avx2.psad.bw", _WORDS, counts, _BYTES(None))
    words = builder.bitcast(counts, _WORDS)
    for width, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0x00000000FFFFFFFF)):
        halves = words, builder.lshr(words, _WORDS([width] * WORD_MULTIPLE))
        words = builder.add(*(builder.and_(half, _WORDS([mask] * WORD_MULTIPLE)) for half in halves))
    return words


def _shared_bit_counter(columns: int) -> Any:
    """An intrinsic that counts the bits that a row shares with up to four others, in 16 bits for each."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (data_of(context, builder, signature, arguments, at) for at in (0, 2))
        _, row, _, first, words, start, stop = arguments
        has_avx2 = host_has(context, "avx2")
        count = _count_with_avx2 if has_avx2 and not host_has(context, "avx512bitalg") else _count_portably
        left = builder.gep(left, [builder.mul(row, words)])
        first = builder.shl(first, INDEX(1))
        others = [builder.gep(right, [builder.mul(builder.add(first, INDEX(at)), words)]) for at in range(2 * columns)]
        sums = [cgutils.alloca_once_value(builder, _BYTES(None)) for _ in range(columns)]
        with cgutils.for_range_slice(builder, start, stop, INDEX(WORD_MULTIPLE)) as (word, _):
            prefetch(builder, left, builder.add(word, INDEX(_WORDS_AHEAD)))
            bits, *parts = (builder.load(vector_at(builder, data, word, _BYTES), align=8) for data in (left, *others))
            for running, other, other_high in zip(sums, parts[::2], parts[1::2], strict=True):
                builder.store(builder.add(builder.load(running), count(builder, bits, other, other_high)), running)
        packed = _WORDS(None)
        for column, running in enumerate(sums):
            counts = _sum_into_words(builder, builder.load(running), has_avx2)
            packed = builder.or_(packed, builder.shl(counts, _WORDS([16 * column] * WORD_MULTIPLE)))
        return call(builder, "llvm.vector.reduce.add.v4i64", INDEX, packed)

    def typer(typing: Any, planes: Any, row: Any, others: Any, first: Any, words: Any, start: Any, stop: Any) -> Any:
        return types.int64(planes, types.int64, others, *[types.int64] * 4), generate

    return intrinsic(typer)


_with_one, _with_two, _with_three, _with_four = map(_shared_bit_counter, (1, 2, 3, 4))


@inlined
def _count_shared(planes: Array, low: int, high: int, others: Array, packed: Array, counts: Array) -> None:
    """counts[other, row − low] = the bits that each of the rows low:high shares with each other plane."""
    words = planes.shape[1]
    for first in range(0, len(others), 4):
        group = min(len(others) - first, 4)
        for start in range(0, words, _WORDS_PER_SUM):
            stop = min(start + _WORDS_PER_SUM, words)
            for row in range(low, high):
                if group == 4:
                    packed[row - low] = _with_four(planes, row, others, first, words, start, stop)
                elif group == 3:
                    packed[row - low] = _with_three(planes, row, others, first, words, start, stop)
                elif group == 2:
                    packed[row - low] = _with_two(planes, row, others, first, words, start, stop)
                else:
                    packed[row - low] = _with_one(planes, row, others, first, words, start, stop)
            for lane in range(group):
                for row in range(high - low):
                    earlier = counts[first + lane, row] if start else 0.0
                    counts[first + lane, row] = earlier + np.int32(packed[row] >> 16 * lane & 0xFFFF)


@kernel
def cross_planes(
    planes: Array,
    weights: Array,
    first_row: Array,
    others: Array,
    other_weights: Array,
    other_first_row: Array,
    out: Array,
    out_rows: Array,
    out_start: int,
) -> None:
    """out[out_rows[c], out_start + j] = (marker j)ᵀ(other marker c). `others` is from `with_high_nibbles`."""
    markers = len(first_row) - 1
    packed, counts, sums = np.empty(3 * _TILE, np.int64), np.empty((len(others), 3 * _TILE)), np.empty(3 * _TILE)
    for tile in range(0, markers, _TILE):
        size = min(_TILE, markers - tile)
        low, high = first_row[tile], first_row[tile + size]
        _count_shared(planes, low, high, others, packed, counts)
        for column in range(len(out_rows)):
            target = out[out_rows[column], out_start + tile : out_start + tile + size]
            other = other_first_row[column]
            if high - low == size and other_first_row[column + 1] == other + 1 and other_weights[other] == 1:
                for marker in range(size):
                    target[marker] = np.int32(counts[other, marker])
                continue
            for row in range(high - low):
                sums[row] = 0.0
            for other in range(other_first_row[column], other_first_row[column + 1]):
                for row in range(high - low):
                    sums[row] += other_weights[other] * counts[other, row]
            for marker in range(size):
                product = 0.0
                for row in range(first_row[tile + marker], first_row[tile + marker + 1]):
                    product += weights[row] * sums[row - low]
                target[marker] = product
