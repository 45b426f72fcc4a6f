"""Products of bit planes with real vectors, by looking up sums of their entries.

A word of a plane has 16 KiB of tables, which is what the L1 cache has room for: a table for each of its
nibbles when a cache line of vectors is multiplied at once, or for each of its bytes when one vector is.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bits_cli.arrays import Array
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.pointers import on_stack, pointer
from bits_cli.runtime.simd import INDEX, data_of, vector_at

LANES = 8  # Real vectors multiplied in one pass: one cache line of doubles.
WIDE_LANES = 16  # The same in single precision.
TABLE_BYTES = 2**14

_ROW_TILE = 512
_COLUMN = _ROW_TILE + 8
_TWO_COLUMNS, _EIGHT_COLUMNS = 2 * _COLUMN, 8 * _COLUMN
_WORD_TILE = 64
_SELECTORS = np.uint64(0x7878787878787878)


def lanes_of(rows: Array) -> int:
    return WIDE_LANES if rows.dtype == np.float32 else LANES


@kernel
def fill_tables(vectors: Array, tables: Array) -> None:
    """For each few bit positions, the sum of `vectors` (one per column) over every subset of them."""
    lanes = vectors.shape[1]
    bits = 8 if lanes == 1 else 4
    for group in range(len(vectors) // bits):
        table = pointer(tables, (group << bits) * lanes)
        for lane in range(lanes):
            table[lane] = 0.0
        for bit in range(bits):
            value, with_bit = pointer(vectors, (bits * group + bit) * lanes), pointer(table, lanes << bit)
            for subset in range(0, lanes << bit, lanes):
                for lane in range(lanes):
                    with_bit[subset + lane] = table[subset + lane] + value[lane]


def _lookup_adder(width: int) -> Any:
    """An intrinsic for sums[row] += the table entries that each `width` bits of a word select.

    The selectors are bytes in memory, at `place` and, for high nibbles, `apart` further on. Loading one is cheaper
    than shifting it out of the word.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = signature.args[2].dtype.bitwidth // 8
        lanes = 1 if width == 8 else 64 // size
        lanes_type = ir.VectorType(ir.DoubleType() if size == 8 else ir.FloatType(), lanes)
        sums, tables, selectors = (data_of(context, builder, signature, arguments, at) for at in (0, 2, 4))
        _, row, _, word, _, place, apart = arguments
        word_tables = builder.gep(tables, [builder.mul(word, INDEX(TABLE_BYTES // size))])
        low = builder.gep(selectors, [place])
        halves = [builder.bitcast(own, ir.IntType(8).as_pointer()) for own in (low, builder.gep(low, [apart]))]
        terms = []
        for part in range(64 // width):
            byte, half = divmod(part, 8 // width)
            selector = builder.zext(builder.load(builder.gep(halves[half], [INDEX(byte)])), INDEX)
            table = builder.gep(word_tables, [INDEX(2**width * lanes * part)])
            terms.append(
                builder.load(vector_at(builder, table, builder.mul(selector, INDEX(8 // size)), lanes_type), align=size)
            )
        target = vector_at(builder, sums, builder.mul(row, INDEX(lanes)), lanes_type)
        chains = [builder.load(target, align=size), terms.pop()]
        for position, term in enumerate(terms):
            chains[position % 2] = builder.fadd(chains[position % 2], term)
        builder.store(builder.fadd(*chains), target, align=size)
        return context.get_dummy_value()

    def typer(typing: Any, sums: Any, row: Any, tables: Any, word: Any, selectors: Any, place: Any, apart: Any) -> Any:
        return types.void(sums, types.int64, tables, types.int64, selectors, types.int64, types.int64), generate

    return intrinsic(typer)


_add_by_nibble, _add_by_byte = _lookup_adder(4), _lookup_adder(8)


@inlined
def _split_nibbles(words: Any, count: int, low: Any, high: Any) -> None:
    """Each nibble as a byte, times 8: the place of its cache line in a table, in the unit that an address can scale."""
    for at in range(count):
        low[at] = (words[at] << np.uint64(3)) & _SELECTORS
        high[at] = (words[at] >> np.uint64(1)) & _SELECTORS


@kernel
def multiply_planes(
    planes: Array, weights: Array, first_row: Array, tables: Array, sums: Array, out: Array, start: int
) -> None:
    """out[v, start + j] = (marker j)ᵀ(vector v). `sums` is zeroed scratch: rows × lanes."""
    words, length, lanes = len(tables), planes.shape[1], sums.shape[1]
    # One word's tables stay in the L1 cache while many rows use them, if those rows' bits lie together.
    by_word, nibbles = on_stack(np.uint64, _EIGHT_COLUMNS), on_stack(np.uint64, _TWO_COLUMNS)
    for tile in range(0, len(planes), _ROW_TILE):
        rows = min(_ROW_TILE, len(planes) - tile)
        for first in range(0, words, 8):  # Planes have whole cache lines.
            for row in range(rows):
                line = pointer(planes, (tile + row) * length + first)
                for word in range(8):
                    by_word[word * _COLUMN + row] = line[word]
            for word in range(min(8, words - first)):
                column = pointer(by_word, word * _COLUMN)
                if lanes == 1:
                    for row in range(rows):
                        _add_by_byte(sums, tile + row, tables, first + word, column, row, 0)
                else:
                    _split_nibbles(column, rows, nibbles, pointer(nibbles, _COLUMN))
                    for row in range(rows):
                        _add_by_nibble(sums, tile + row, tables, first + word, nibbles, row, _COLUMN)
    firsts, by_row, totals = pointer(first_row, 0), pointer(weights, 0), pointer(sums, 0)
    for marker in range(len(first_row) - 1):
        for lane in range(len(out)):
            product, row = 0.0, firsts[marker]
            while row < firsts[marker + 1]:  # Too short to be worth the vectors that a `for` would get.
                product, row = product + by_row[row] * totals[row * lanes + lane], row + 1
            out[lane, start + marker] = product


@kernel
def expand_planes(planes: Array, weights: Array, starts: Array, stops: Array, slots: Array, out: Array) -> None:
    """Add to each row of `out` the values of the marker whose planes are starts[row]:stops[row]."""
    for marker in range(len(starts)):
        values = out[marker]
        for row in range(starts[marker], stops[marker]):
            plane = planes[row]
            weight = weights[row]
            for sample in range(len(slots)):
                slot = np.uint64(slots[sample])
                bit = (plane[slot >> np.uint64(6)] >> (slot & np.uint64(63))) & np.uint64(1)
                values[sample] += weight * np.int32(bit)


@inlined
def _transpose_squares(bits: Array) -> None:
    """Each column of `bits` is a 64 × 64 square. Swap ever smaller quarters across its diagonal."""
    flat, distance, mask = bits.ravel(), 32, np.uint64(0xFFFFFFFF)
    while distance:
        shift, length = np.uint64(distance), distance * _WORD_TILE
        for start in range(0, len(flat), 2 * length):
            upper, lower = flat[start : start + length], flat[start + length : start + 2 * length]
            for at in range(length):
                differing = ((upper[at] >> shift) ^ lower[at]) & mask
                upper[at] ^= differing << shift
                lower[at] ^= differing
        distance >>= 1
        mask ^= mask << np.uint64(distance)


@kernel
def add_planes(planes: Array, tables: Array, sums: Array) -> None:
    """sums[slot] += the weights of the planes that have that bit. `tables` has one row for every 64 planes."""
    bits, nibbles = np.zeros((64, _WORD_TILE), np.uint64), np.empty((2, 64 * _WORD_TILE + 8), np.uint64)
    for first in range(0, len(sums) // 64, _WORD_TILE):
        words = min(_WORD_TILE, len(sums) // 64 - first)
        for group in range(len(tables)):
            for row in range(64):
                # Past the last plane the tables are 0, so any bits will do.
                source, target = planes[min(64 * group + row, len(planes) - 1), first:], bits[row]
                for word in range(words):
                    target[word] = source[word]
            _transpose_squares(bits)
            _split_nibbles(bits.ravel(), bits.size, nibbles[0], nibbles[1])
            for word in range(words):
                for bit in range(64):
                    place, apart = bit * _WORD_TILE + word, 64 * _WORD_TILE + 8
                    _add_by_nibble(sums, 64 * (first + word) + bit, tables, group, nibbles, place, apart)
