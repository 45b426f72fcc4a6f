"""Kernels that turn rows of a `.bed` into bit planes.

A `.bed` holds a call in two bits (high, low): 00 is A1/A1, 10 is A1/A2, 11 is A2/A2 and 01 is missing.
Sixteen bytes give one word of low bits and one of high bits. The two halves are interleaved rather
than sorted, which is cheaper; `SampleLayout` knows where each sample ends up.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from bits_cli.arrays import Array
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.pointers import pointer
from bits_cli.runtime.simd import INDEX, data_of, vector_at

# Flags that say which planes a marker has.
COUNTS_A2 = 1
TWO_PLANES = 2
HAS_MISSING = 4

# Rows are read sixteen bytes at a time, so a buffer needs this much after its last row.
READ_SLACK = 16

_EVEN = np.uint64(0x5555555555555555)
_ODD = np.uint64(0xAAAAAAAAAAAAAAAA)
_ZERO = np.uint64(0)
_ONE = np.uint64(1)


@intrinsic
def _popcount(typing: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


@intrinsic
def _unaligned_word(typing: Any, buffer: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = data_of(context, builder, signature, arguments, 0)
        return builder.load(vector_at(builder, data, arguments[1], INDEX), align=1)

    return types.uint64(buffer, types.int64), generate


@inlined
def _low_and_high(buffer: Array, offset: int) -> tuple[Any, Any]:
    first = _unaligned_word(buffer, offset)
    second = _unaligned_word(buffer, offset + 8)
    return (first & _EVEN) | ((second & _EVEN) << _ONE), ((first >> _ONE) & _EVEN) | (second & _ODD)


@kernel
def count_calls(buffer: Array, offsets: Array, wanted: Array, counts: Array) -> None:
    """Per marker: heterozygotes, A2 homozygotes, missing calls, and whether the first homozygote is A1."""
    for marker in range(len(offsets)):
        start = offsets[marker]
        lows = highs = both = 0
        for word in range(len(wanted)):
            low, high = _low_and_high(buffer, start + 16 * word)
            low &= wanted[word]
            lows += _popcount(low)
            highs += _popcount(high & wanted[word])
            both += _popcount(low & high)
        counts[0, marker] = highs - both
        counts[1, marker] = both
        counts[2, marker] = lows - both
        counts[3, marker] = 0
        for word in range(len(wanted)):
            low, high = _low_and_high(buffer, start + 16 * word)
            homozygous = ~(low ^ high) & wanted[word]
            if homozygous:
                counts[3, marker] = (homozygous & (~homozygous + _ONE) & low) == _ZERO
                break


@inlined
def _squeeze(bits: Any, words: int, moves: Any, starts: Any, plane: Any) -> None:
    """Close the gaps that unwanted samples leave; see `SampleLayout`."""
    for stage in range(6):
        distance = np.uint64(1 << stage)
        for word in range(words):
            moving = bits[word] & moves[stage * words + word]
            bits[word] = (bits[word] ^ moving) | (moving >> distance)
    for word in range(words):
        if bits[word]:
            target = starts[word] >> 6
            shift = np.uint64(starts[word] & 63)
            plane[target] |= bits[word] << shift
            overflow = (bits[word] >> _ONE) >> (np.uint64(63) - shift)
            if overflow:
                plane[target + 1] |= overflow


@kernel
def write_planes(
    buffer: Array,
    offsets: Array,
    kinds: Array,
    wanted: Array,
    moves: Array,
    starts: Array,
    planes: Array,
    scratch: Array,
) -> None:
    """Write each marker's planes: carriers; homozygotes, if TWO_PLANES; missing calls, if HAS_MISSING."""
    words, length, masks, row = len(wanted), planes.shape[1], pointer(wanted, 0), 0
    for marker in range(len(offsets)):
        start, kind = pointer(offsets, 0)[marker], pointer(kinds, 0)[marker]
        flip = _ZERO if kind & COUNTS_A2 else ~_ZERO
        for part in range(3):
            if (part == 1 and not kind & TWO_PLANES) or (part == 2 and not kind & HAS_MISSING):
                continue
            with_homozygotes = ~_ZERO if part < 2 else _ZERO
            with_heterozygotes = ~_ZERO if part == 0 else _ZERO
            plane = pointer(planes, row * length)
            for word in range(0 if len(starts) else words, length):
                plane[word] = _ZERO
            bits = pointer(scratch, 0) if len(starts) else plane
            for word in range(words):
                low, high = _low_and_high(buffer, start + 16 * word)
                bits[word] = masks[word] & (
                    ((low ^ flip) & (high ^ flip) & with_homozygotes)
                    | (~low & high & with_heterozygotes)
                    | (low & ~high & ~with_homozygotes)
                )
            if len(starts):
                _squeeze(bits, words, pointer(moves, 0), pointer(starts, 0), plane)
            row += 1
