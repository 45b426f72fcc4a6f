"""Products of bit planes with many other markers at once, by adding only their carriers.

Zᵀz is the sum of Z's rows for the samples that carry z. So 256 planes at a time are transposed, into one vector
for each sample, and the carriers' vectors are added bit by bit with carry-save adders (Harley and Seal).
With AVX2, transposing costs as much as three or four products by popcount, and each product after it a fifth of one.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bits_cli.arrays import Array
from bits_cli.genotypes.counting import HAS_VECTOR_POPCOUNT
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.simd import INDEX, aligned_zeros, data_of, prefetch, vector_at

_TILE = 256  # Planes.
_CHUNK_WORDS = 12  # A chunk's vectors stay in the L1 cache while every list is added.
_CHUNK = 64 * _CHUNK_WORDS
_CHUNKS_PER_SUM = 32  # Their counts fit sixteen bits.
_GROUP = 16
_CARRIES = _CHUNKS_PER_SUM * _CHUNK // _GROUP + _GROUP
_VECTOR = ir.VectorType(INDEX, 4)
_VECTOR_BYTES = 32


def is_faster(flags: Array) -> bool:
    """Than popcounts, for these planes of other markers. The costs are cycles for a plane, measured on x86."""
    planes, words = len(flags), flags.shape[1] / 64
    if not HAS_VECTOR_POPCOUNT:
        return planes >= 4
    return 2 * words + np.count_nonzero(flags) / 256 + 4 * planes < planes * (words / 8 + 1)


def carrier_lists(flags: Array) -> tuple[Array, Array]:
    """For each chunk and each row of `flags`: where its carriers' vectors lie, in whole groups; and the lists' ends."""
    planes, slots = flags.shape
    padded = np.zeros((-(-slots // _CHUNK), planes, _CHUNK + _GROUP), dtype=bool)
    for chunk, own in enumerate(padded):
        part = flags[:, chunk * _CHUNK : (chunk + 1) * _CHUNK]
        own[:, : part.shape[1]] = part
    counts = padded.sum(axis=2)
    padded[:, :, _CHUNK:] = np.arange(_GROUP) < (-counts % _GROUP)[:, :, None]  # The vectors past a chunk are zero.
    offsets = (np.flatnonzero(padded) % (_CHUNK + _GROUP) * _VECTOR_BYTES).astype(np.uint16)
    return offsets, np.append(0, np.cumsum(counts + -counts % _GROUP))


def _at(builder: Any, data: Any, vector: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [vector])


def _transposer(steps: int) -> Any:
    """An intrinsic that transposes squares of 2 ** steps bits in place, across as many vectors from `first` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _at(builder, data_of(context, builder, signature, arguments, 0), arguments[1])
        places = [_at(builder, data, INDEX(row)) for row in range(1 << steps)]
        vectors = [builder.load(place, align=8) for place in places]
        for distance in (1 << step for step in range(steps)):
            mask = _VECTOR([sum(1 << bit for bit in range(64) if not bit & distance)] * 4)
            shift = _VECTOR([distance] * 4)
            for row in (row for row in range(len(vectors)) if not row & distance):
                upper, lower = vectors[row], vectors[row + distance]
                differing = builder.and_(builder.xor(builder.lshr(upper, shift), lower), mask)
                vectors[row] = builder.xor(upper, builder.shl(differing, shift))
                vectors[row + distance] = builder.xor(lower, differing)
        for vector, place in zip(vectors, places, strict=True):
            builder.store(vector, place, align=8)
        return context.get_dummy_value()

    return intrinsic(lambda typing, data, first: (types.void(data, types.int64), generate))


_swap_bits, _swap_counters = _transposer(3), _transposer(4)


@intrinsic
def _sort_bytes(typing: Any, planes: Any, starts: Any, row: Any, word: Any, vectors: Any, first: Any) -> Any:
    """Sixteen bytes of the planes that start at starts[row : row + 32], as a vector for each byte, 8 apart."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, offsets, target = (data_of(context, builder, signature, arguments, at) for at in (0, 1, 4))
        _, _, row, word, _, first = arguments
        source, offsets, target = builder.gep(source, [word]), builder.gep(offsets, [row]), _at(builder, target, first)

        def load(plane: int) -> Any:
            start = builder.load(builder.gep(offsets, [INDEX(plane)]))
            return builder.load(vector_at(builder, source, start, ir.VectorType(ir.IntType(8), 16)), align=8)

        def mix(left: Any, right: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), 32)(order))

        def transposed(planes: range) -> list[Any]:
            """Each half of a vector takes its units from two others in turn, which is one instruction."""
            if len(planes) == 1:
                return [mix(load(planes[0]), load(planes[0] + 16), list(range(32)))]
            unit = len(planes) // 2
            turns = [
                half + start + side + byte
                for half in (0, 16)
                for start in range(0, 8, unit)
                for side in (0, 32)
                for byte in range(unit)
            ]
            pairs = zip(transposed(planes[:unit]), transposed(planes[unit:]), strict=True)
            return [mix(*pair, [at + upper for at in turns]) for pair in pairs for upper in (0, 8)]

        for byte, vector in enumerate(transposed(range(16))):
            builder.store(builder.bitcast(vector, _VECTOR), _at(builder, target, INDEX(8 * byte)), align=8)
        return context.get_dummy_value()

    return types.void(planes, starts, types.int64, types.int64, vectors, types.int64), generate


@intrinsic
def _add_groups(
    typing: Any,
    vectors: Any,
    origin: Any,
    offsets: Any,
    start: Any,
    stop: Any,
    counters: Any,
    low: Any,
    out: Any,
    at: Any,
) -> Any:
    """Add vectors into the four bits counters[low : low + 4]. Each group leaves one carry, in `out` from `at` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, listed, counted, carried = (data_of(context, builder, signature, arguments, at) for at in (0, 2, 5, 7))
        _, origin, _, start, stop, _, low, _, at = arguments
        source = builder.bitcast(_at(builder, source, origin), ir.IntType(8).as_pointer())
        places = [_at(builder, counted, builder.add(low, INDEX(bit))) for bit in range(4)]
        bits = [cgutils.alloca_once_value(builder, builder.load(place, align=8)) for place in places]
        with cgutils.for_range_slice(builder, start, stop, INDEX(_GROUP)) as (first, group):
            entries = iter(range(_GROUP))

            def carry(bit: int) -> Any:
                if bit < 0:
                    offset = builder.load(builder.gep(listed, [builder.add(first, INDEX(next(entries)))]))
                    return builder.load(vector_at(builder, source, builder.zext(offset, INDEX), _VECTOR), align=8)
                one, other = carry(bit - 1), carry(bit - 1)
                before, either = builder.load(bits[bit]), builder.xor(one, other)
                builder.store(builder.xor(before, either), bits[bit])
                return builder.or_(builder.and_(one, other), builder.and_(before, either))

            builder.store(carry(3), _at(builder, carried, builder.add(at, group)), align=8)
        for bit, place in zip(bits, places, strict=True):
            builder.store(builder.load(bit), place, align=8)
        return context.get_dummy_value()

    whole = types.int64
    return types.void(vectors, whole, offsets, whole, whole, counters, whole, out, whole), generate


@intrinsic
def _prefetch(typing: Any, planes: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prefetch(builder, data_of(context, builder, signature, arguments, 0), arguments[1], nearness=2)
        return context.get_dummy_value()

    return types.void(planes, types.int64), generate


@inlined
def _transpose(planes: Array, starts: Array, first_word: int, words: int, vectors: Array, coming: int) -> None:
    """Meanwhile as many words of the next tile are fetched, from `coming` on, since memory would else lie idle."""
    for group in range(8):
        for word in range(0, words, 2):
            _sort_bytes(planes, starts, 32 * group, first_word + word, vectors, 64 * word + group)
            for line in range(0, 32, 8):
                _prefetch(planes, coming + 16 * (words * group + word) + line)
    for byte in range(8 * words):
        _prefetch(planes, coming + 128 * words + 16 * byte)
        _prefetch(planes, coming + 128 * words + 16 * byte + 8)
        _swap_bits(vectors, 8 * byte)


@inlined
def _settle(carries: Array, first: int, count: int, in_order: Array, counters: Array, low: int) -> None:
    """Add a list's carries into the higher bits, and turn the sixteen bits of each count into a number."""
    for bit in range(4, 16, 4):
        if count == 1:
            for word in range(4):
                counters[4 * (low + bit) + word] = carries[4 * first + word]
        if count < 2:
            break
        whole = -(-count // _GROUP) * _GROUP
        for word in range(4 * (first + count), 4 * (first + whole)):
            carries[word] = 0
        _add_groups(carries, first, in_order, 0, whole, counters, low + bit, carries, first)
        count = whole // _GROUP
    _swap_counters(counters, low)


@kernel
def cross_carriers(
    planes: Array,
    weights: Array,
    first_row: Array,
    offsets: Array,
    ends: Array,
    other_weights: Array,
    other_first_row: Array,
    out: Array,
    out_rows: Array,
    out_start: int,
) -> None:
    """As `counting.cross_planes`, with the other markers' planes as `carrier_lists`."""
    words, lists, markers = planes.shape[1], len(other_weights), len(first_row) - 1
    chunks = (len(ends) - 1) // lists
    room = min(_CARRIES, chunks * _CHUNK // _GROUP + _GROUP)
    vectors, counters, carries = (
        aligned_zeros(_CHUNK + _GROUP),
        aligned_zeros(16 * lists),
        aligned_zeros(room * lists),
    )
    counts, carried = counters.view(np.uint16), np.zeros(lists, np.int64)
    in_order = (np.arange(_CARRIES) * _VECTOR_BYTES).astype(np.uint16)
    starts, sums = np.empty(_TILE, np.int64), np.empty((len(out_rows), _TILE))
    first = 0
    while first < markers:
        low, last = first_row[first], min(first + _TILE, markers)
        while first_row[last] - low > _TILE:
            last -= max((first_row[last] - low - _TILE) // 3, 1)
        rows = first_row[last] - low
        for bit in range(_TILE):  # In the order that leaves the counts sorted by plane.
            starts[32 * (bit & 7) + (bit >> 3)] = (low + min(16 * (bit & 15) + (bit >> 4), rows - 1)) * words
        are_plain = rows == last - first and chunks <= _CHUNKS_PER_SUM
        for chunk in range(chunks):
            word = chunk * _CHUNK_WORDS
            _transpose(
                planes, starts, word, min(_CHUNK_WORDS, words - word), vectors, (low + rows) * words + _TILE * word
            )
            for other in range(lists):
                start, stop = ends[chunk * lists + other], ends[chunk * lists + other + 1]
                _add_groups(
                    vectors, 0, offsets, start, stop, counters, 16 * other, carries, room * other + carried[other]
                )
                carried[other] += (stop - start) // _GROUP
            if chunk + 1 < chunks and (chunk + 1) % _CHUNKS_PER_SUM:
                continue
            for other in range(lists):
                _settle(carries, room * other, carried[other], in_order, counters, 16 * other)
                carried[other] = 0
            for column in range(len(out_rows)):
                total, own = sums[column], other_first_row[column]
                if are_plain and other_first_row[column + 1] == own + 1 and other_weights[own] == 1:
                    target, source = out[out_rows[column], out_start + first :], counts[_TILE * own :]
                    for marker in range(rows):
                        target[marker] = source[marker]
                    continue
                if chunk < _CHUNKS_PER_SUM:
                    total[:] = 0.0
                for other in range(own, other_first_row[column + 1]):
                    source, weight = counts[_TILE * other :], other_weights[other]
                    for row in range(_TILE):
                        total[row] += weight * np.int32(source[row])
                target = out[out_rows[column], out_start + first :]
                for marker in range(last - first if chunk + 1 == chunks else 0):
                    product = 0.0
                    for row in range(first_row[first + marker], first_row[first + marker + 1]):
                        product += weights[row] * total[row - low]
                    target[marker] = product
            counters[:] = 0
        first = last
