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
from bits_cli.runtime.jit import kernel
from bits_cli.runtime.pointers import on_stack, pointer
from bits_cli.runtime.simd import INDEX, call, host_has, least, prefetch, switch, vector_at

WORD_MULTIPLE = 8  # Planes are padded to whole cache lines.
HAS_VECTOR_POPCOUNT = host_has("avx512vpopcntdq")

_WORDS = ir.VectorType(INDEX, 8 if HAS_VECTOR_POPCOUNT else 4)
_BYTES = ir.VectorType(ir.IntType(8), 8 * _WORDS.count)
_GROUP = 4  # Other planes whose counts share a word, in 16 bits each.
_COUNTS = ir.VectorType(ir.IntType(32), _GROUP)
# Without a popcount of words, counts are summed in bytes, and a vector adds at most 8 to each.
_WORDS_PER_SUM = 1016 if HAS_VECTOR_POPCOUNT else 31 * _WORDS.count
_TILE = 32  # Markers.
_MOST_ROWS = 3 * _TILE
_AT_ONCE = 32  # Other planes whose counts are held. One marker or vector has far fewer.
_COUNTS_HELD = _AT_ONCE * _MOST_ROWS


def with_high_nibbles(planes: Array) -> Array:
    """The other side of a product: each plane, followed by itself moved down four bits."""
    both = aligned_empty((len(planes), 2, planes.shape[1]), np.uint64)
    both[:, 0], both[:, 1] = planes, planes >> np.uint64(4)
    return both


def _add_count(builder: Any, total: Any, bits: Any, other: Any, other_high: Any) -> Any:
    if HAS_VECTOR_POPCOUNT:
        return builder.add(total, call(builder, "llvm.ctpop.v8i64", _WORDS, builder.and_(bits, other)))
    total, bits, other, other_high = (builder.bitcast(own, _BYTES) for own in (total, bits, other, other_high))
    if host_has("avx2"):  # LLVM also looks nibbles up in a table, but it would split them anew for every product.
        table = _BYTES([nibble.bit_count() for nibble in range(16)] * 2)
        low, high = builder.and_(bits, _BYTES([15] * 32)), builder.lshr(bits, _BYTES([4] * 32))
        shared = builder.and_(low, other), builder.and_(high, other_high)
        counts = builder.add(*(call(builder, "llvm.x86.avx2.pshuf.b", _BYTES, table, nibbles) for nibbles in shared))
    else:
        counts = call(builder, "llvm.ctpop.v32i8", _BYTES, builder.and_(bits, other))
    return builder.bitcast(builder.add(total, counts), _WORDS)


def _sum_into_words(builder: Any, words: Any) -> Any:
    if HAS_VECTOR_POPCOUNT:
        return words
    if host_has("avx2"):
        return call(builder, "llvm.x86.avx2.psad.bw", _WORDS, builder.bitcast(words, _BYTES), _BYTES(None))
    for width, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0x00000000FFFFFFFF)):
        halves = words, builder.lshr(words, _WORDS([width] * _WORDS.count))
        words = builder.add(*(builder.and_(half, _WORDS([mask] * _WORDS.count)) for half in halves))
    return words


def _shared_bits(builder: Any, row: Any, others: list[Any], words: Any, ahead: Any, pace: Any) -> Any:
    """The bits that a row shares with each other plane. Each vector also fetches `pace` more bytes at `ahead`."""
    counts = cgutils.alloca_once_value(builder, _COUNTS(None))
    with cgutils.for_range_slice(builder, INDEX(0), words, INDEX(_WORDS_PER_SUM)) as (start, _):
        stop = least(builder, builder.add(start, INDEX(_WORDS_PER_SUM)), words)
        sums = [cgutils.alloca_once_value(builder, _WORDS(None)) for _ in others]
        with cgutils.for_range_slice(builder, start, stop, INDEX(_WORDS.count)) as (word, _):
            prefetch(builder, builder.load(ahead), INDEX(0), nearness=2)
            builder.store(builder.gep(builder.load(ahead), [pace]), ahead)
            bits = builder.load(vector_at(builder, row, word, _WORDS), align=8)
            for running, other in zip(sums, others, strict=True):
                halves = (vector_at(builder, other, at, _WORDS) for at in (word, builder.add(word, words)))
                parts = (builder.load(half, align=8) for half in halves)
                builder.store(_add_count(builder, builder.load(running), bits, *parts), running)
        packed = _WORDS(None)
        for column, running in enumerate(sums):
            own = _sum_into_words(builder, builder.load(running))
            packed = builder.or_(packed, builder.shl(own, _WORDS([16 * column] * _WORDS.count)))
        total = call(builder, f"llvm.vector.reduce.add.v{_WORDS.count}i64", INDEX, packed)
        total = builder.zext(builder.bitcast(total, ir.VectorType(ir.IntType(16), _GROUP)), _COUNTS)
        builder.store(builder.add(builder.load(counts), total), counts)
    return builder.load(counts)


@intrinsic
def _count_shared(
    typing: Any, planes: Any, rows: Any, words: Any, others: Any, count: Any, counts: Any, done: Any, total: Any
) -> Any:
    """counts[other, row] for so many other planes. They come after `done` of the `total` that these rows will meet.

    All that while, the next rows are fetched at an even pace, since memory would else lie idle.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        planes, rows, words, others, count, counts, done, total = arguments
        size = builder.mul(rows, words)
        ahead = builder.gep(planes, [builder.add(size, builder.sdiv(builder.mul(size, done), total))])
        ahead = cgutils.alloca_once_value(builder, builder.bitcast(ahead, ir.IntType(8).as_pointer()))
        pace = builder.sdiv(INDEX(_GROUP * _BYTES.count), builder.add(total, INDEX(_GROUP - 1)))
        with cgutils.for_range_slice(builder, INDEX(0), count, INDEX(_GROUP)) as (first, _):
            for columns in switch(builder, builder.sub(count, first), range(1, _GROUP + 1)):
                numbers = [builder.add(first, INDEX(at)) for at in range(columns)]
                own = [builder.gep(others, [builder.mul(number, builder.shl(words, INDEX(1)))]) for number in numbers]
                with cgutils.for_range(builder, rows) as loop:
                    row = builder.gep(planes, [builder.mul(loop.index, words)])
                    found = _shared_bits(builder, row, own, words, ahead, pace)
                    for at, number in enumerate(numbers):
                        place = builder.add(builder.mul(number, INDEX(_MOST_ROWS)), loop.index)
                        builder.store(builder.extract_element(found, INDEX(at)), builder.gep(counts, [place]))
        return context.get_dummy_value()

    whole = types.int64
    return types.void(planes, whole, whole, others, whole, counts, whole, whole), generate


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
    markers, words, total = len(first_row) - 1, planes.shape[1], len(others)
    counts, sums = on_stack(np.int32, _COUNTS_HELD), on_stack(np.float64, _MOST_ROWS)
    firsts, by_row, by_other = pointer(other_first_row, 0), pointer(weights, 0), pointer(other_weights, 0)
    for tile in range(0, markers, _TILE):
        size, own = min(_TILE, markers - tile), pointer(first_row, tile)
        low, rows, counted, done = own[0], own[size] - own[0], 0, 0
        for column in range(len(out_rows)):
            first, last = firsts[column], firsts[column + 1]
            if last > counted:
                done, counted = first, min(first + _AT_ONCE, total)
                source = pointer(others, 2 * words * done)
                _count_shared(pointer(planes, low * words), rows, words, source, counted - done, counts, done, total)
            target = pointer(out, pointer(out_rows, column)[0] * out.shape[1] + out_start + tile)
            if rows == size and last == first + 1 and by_other[first] == 1:
                for marker in range(size):
                    target[marker] = counts[(first - done) * _MOST_ROWS + marker]
                continue
            for row in range(rows):
                sums[row] = 0.0
            for other in range(first, last):
                for row in range(rows):
                    sums[row] += by_other[other] * counts[(other - done) * _MOST_ROWS + row]
            for marker in range(size):
                product, row = 0.0, own[marker]
                while row < own[marker + 1]:  # Too short to be worth the vectors that a `for` would get.
                    product, row = product + by_row[row] * sums[row - low], row + 1
                target[marker] = product
