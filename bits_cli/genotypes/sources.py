"""Genotypes as read: every marker and every sample, before any trait is chosen."""

import os
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from bits_cli.arrays import Array, Floats, Indices
from bits_cli.errors import InputError
from bits_cli.genotypes.packing import READ_SLACK
from bits_cli.genotypes.store import Coding
from bits_cli.genotypes.versions import Version

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BED_HEADER = b"\x6c\x1b\x01"  # Two magic bytes, and one that says that rows are markers.
COPIES_OF_CODE = np.array([2, np.nan, 1, 0])


def bytes_per_marker(sample_count: int) -> int:
    return -(-sample_count // 4)


def unpack_codes(rows: Array, sample_count: int) -> Array:
    codes = (rows[:, :, None] >> np.arange(0, 8, 2, dtype=np.uint8)) & 3
    return codes.reshape(len(rows), 4 * rows.shape[1])[:, :sample_count]


@dataclass(frozen=True)
class CallFile:
    """Consecutive `.bed` rows, in a named file or in an open temporary one."""

    file: Path | IO[bytes]
    marker_count: int
    header_bytes: int = 0
    version: Version | None = None

    def read_runs(self, runs: list[tuple[int, memoryview]]) -> None:
        file = self.file
        descriptor = os.open(file, os.O_RDONLY) if isinstance(file, Path) else os.dup(file.fileno())
        try:
            for position, target in runs:
                while len(target):
                    size = os.preadv(descriptor, [target[: 2**30]], self.header_bytes + position)
                    if size == 0:
                        raise InputError(f"{file} became shorter during the run. Run again once it is whole.")
                    position, target = position + size, target[size:]
            if self.version:  # Afterwards, so that a change during the read is seen too.
                self.version.check(descriptor, file)
        finally:
            os.close(descriptor)


@dataclass
class Calls:
    """Hard calls in the two-bit code of a `.bed`, one row per marker, on disk or in memory."""

    sample_count: int
    marker_count: int
    files: list[CallFile] = field(default_factory=list)
    memory: Array | None = None
    coding: Coding | None = field(default_factory=Coding)

    @property
    def size_bytes(self) -> int:
        return self.marker_count * bytes_per_marker(self.sample_count)

    @property
    def resident_bytes(self) -> int:
        return 0 if self.memory is None else self.memory.nbytes

    def load(self) -> None:
        self.memory = self.read(np.arange(self.marker_count))[0]

    def read(self, indices: Indices) -> tuple[Array, Indices]:
        """A buffer that holds the rows with these ascending indices, and where each starts in it."""
        width = bytes_per_marker(self.sample_count)
        if self.memory is not None:
            return self.memory, indices * width
        close_together = len(indices) > 0 and indices[-1] - indices[0] < 1.25 * len(indices)
        rows = np.arange(indices[0], indices[-1] + 1) if close_together else indices
        buffer = np.empty(len(rows) * width + READ_SLACK, dtype=np.uint8)
        first = 0
        for file in self.files:
            low, high = np.searchsorted(rows, [first, first + file.marker_count])
            if low < high:
                edges = [low, *(low + 1 + np.flatnonzero(np.diff(rows[low:high]) != 1)), high]
                file.read_runs(
                    [
                        (int(rows[start] - first) * width, buffer.data[start * width : stop * width])
                        for start, stop in pairwise(edges)
                    ]
                )
            first += file.marker_count
        return buffer, (indices - indices[0] if close_together else np.arange(len(indices))) * width

    def values(self, indices: Indices) -> Floats:
        unique, order = np.unique(indices, return_inverse=True)
        buffer, offsets = self.read(unique)
        rows = buffer[offsets[order, None] + np.arange(bytes_per_marker(self.sample_count))]
        coding = self.coding or Coding()
        return (coding.offset + coding.step * COPIES_OF_CODE)[unpack_codes(rows, self.sample_count)]


@dataclass
class RealValues:
    """Dosages or any real numbers, markers × samples, with NaN for missing."""

    matrix: "Floats | csr_array"
    coding: Coding | None  # None when the values cannot be allele counts.

    @property
    def marker_count(self) -> int:
        return self.matrix.shape[0]

    @property
    def sample_count(self) -> int:
        return self.matrix.shape[1]

    @property
    def resident_bytes(self) -> int:
        return matrix_bytes(self.matrix)

    def values(self, indices: Indices) -> Floats:
        rows = self.matrix[indices]
        return np.asarray(rows if isinstance(rows, np.ndarray) else rows.toarray(), dtype=np.float64)


Source = Calls | RealValues


def matrix_bytes(matrix: "Floats | csr_array") -> int:
    if isinstance(matrix, np.ndarray):
        return matrix.nbytes
    return int(matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes)
