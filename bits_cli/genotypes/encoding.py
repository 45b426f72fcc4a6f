"""Kernels that write numeric hard calls in the two-bit code of a `.bed`.

Whether a matrix is coded 0/1/2, 0/1 or −1/0/1 is known only once all of it has been seen. So −1 shares
the code of 2 at first, and `recoding_for` says how to recode at the end.
"""

import numpy as np

from bits_cli.arrays import Array
from bits_cli.genotypes.store import Coding
from bits_cli.runtime.jit import inlined, kernel

# Flags for the values that were seen.
MINUS_ONE, ZERO, ONE, TWO, OTHER = 1, 2, 4, 8, 16
FLAG_OF_VALUE = {-1: MINUS_ONE, 0: ZERO, 1: ONE, 2: TWO}
HARD_CODINGS = (Coding(), Coding(step=0.5), Coding(offset=-1))


def are_hard_calls(seen: int) -> bool:
    return not seen & OTHER and not (seen & MINUS_ONE and seen & TWO)


def coding_of(seen: int) -> Coding:
    if seen & MINUS_ONE:
        return Coding(offset=-1)
    return Coding() if seen & TWO else Coding(step=0.5)  # Inbred lines or haploids: 1 is the other homozygote.


def recoding_for(coding: Coding) -> Array | None:
    """A table for the bytes of a matrix with this coding, if they need one."""
    if coding.offset:
        return _byte_table([0b11, 0b01, 0b00, 0b10])
    return _byte_table([0b00, 0b01, 0b00, 0b11]) if coding.step < 1 else None


def _byte_table(new_code: list[int]) -> Array:
    shifts = np.arange(0, 8, 2)
    codes = np.arange(256)[:, None] >> shifts & 3
    return (np.array(new_code)[codes] << shifts).sum(axis=1).astype(np.uint8)


@inlined
def _encode(value: float) -> tuple[int, int]:
    is_missing = value != value
    flag = MINUS_ONE * (value == -1) + ZERO * (value == 0) + ONE * (value == 1) + TWO * (value == 2)
    return 3 * (value == 0) + 2 * (value == 1) + is_missing, flag + OTHER * ((flag == 0) & (not is_missing))


@kernel
def encode_rows(values: Array, packed: Array) -> int:
    seen = 0
    codes = np.zeros(4 * packed.shape[1], np.uint8)
    for row in range(len(values)):
        for at in range(values.shape[1]):
            code, flag = _encode(values[row, at])
            codes[at] = code
            seen |= flag
        for byte in range(packed.shape[1]):
            at = 4 * byte
            packed[row, byte] = codes[at] | codes[at + 1] << 2 | codes[at + 2] << 4 | codes[at + 3] << 6
    return seen


@inlined
def _as_bed_code(four: np.uint32) -> np.uint8:
    """From four bytes whose low two bits are 0, 1 or 2 copies, or 3 for missing."""
    four &= np.uint32(0x03030303)
    byte = np.uint8(four | four >> np.uint32(6) | four >> np.uint32(12) | four >> np.uint32(18))
    return np.uint8(~(byte ^ (byte >> np.uint8(1) & np.uint8(0x55))))


@kernel
def encode_counts(counts: Array, packed: Array) -> None:
    """From bytes that are 0, 1, 2 or −9, and nothing else."""
    whole = counts.shape[1] // 4
    for row in range(len(counts)):
        fours, target = counts[row, : 4 * whole].view(np.uint32), packed[row]
        for byte in range(whole):
            target[byte] = _as_bed_code(fours[byte])
        if whole < len(target):
            last = 0x02020202  # Padding has the code 00.
            for sample in range(counts.shape[1] - 1, 4 * whole - 1, -1):
                last = last << 8 | counts[row, sample] & 3
            target[whole] = _as_bed_code(np.uint32(last & 0xFFFFFFFF))


@kernel
def mark_missing(values: Array, code: np.float32) -> None:
    for at in range(len(values)):
        values[at] += np.float32(np.nan if values[at] == code else 0)  # AMD's CPUs store slowly under a mask.


@kernel
def encode_sparse(starts: Array, samples: Array, values: Array, packed: Array) -> None:
    """Write the stored entries into rows that already say 0 everywhere."""
    for row in range(len(packed)):
        for entry in range(starts[row], starts[row + 1]):
            code, _ = _encode(values[entry])
            packed[row, samples[entry] >> 2] ^= (code ^ 3) << 2 * (samples[entry] & 3)


@kernel
def classify(values: Array) -> int:
    seen = 0
    for value in values:
        seen |= _encode(value)[1]
    return seen


@kernel
def transpose_into(by_sample: Array, first_sample: int, by_marker: Array) -> None:
    for marker in range(len(by_marker)):
        for row in range(len(by_sample)):
            code = by_sample[row, marker >> 2] >> 2 * (marker & 3) & 3
            sample = first_sample + row
            by_marker[marker, sample >> 2] |= code << 2 * (sample & 3)
