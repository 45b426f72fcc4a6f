"""Noticing that a file which is read more than once has been replaced or changed."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from bits_cli.errors import InputError

_PIECES, _PIECE = 64, 1024


@dataclass
class Version:
    sample: bytes  # A digest of pieces of it. Another machine may hold a copy, so only this travels.
    stamp: tuple[int, int, int] | None

    @staticmethod
    def of(path: Path) -> "Version":
        with path.open("rb") as file:
            return Version(_sample(file.fileno()), _stamp(file.fileno()))

    def __getstate__(self) -> dict[str, object]:
        return {"sample": self.sample, "stamp": None}

    def check_path(self, path: Path) -> None:
        with path.open("rb", buffering=0) as file:
            self.check(file.fileno(), path)

    def check(self, descriptor: int, name: object) -> None:
        if self.stamp is None and _sample(descriptor) == self.sample:
            self.stamp = _stamp(descriptor)
        if self.stamp != _stamp(descriptor):
            raise InputError(f"{name} was replaced or changed during the run. Run again once it is whole.")


def _stamp(descriptor: int) -> tuple[int, int, int]:
    status = os.fstat(descriptor)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _sample(descriptor: int) -> bytes:
    size = os.fstat(descriptor).st_size
    pieces = (os.pread(descriptor, _PIECE, piece * size // _PIECES) for piece in range(_PIECES))
    return hashlib.sha256(b"".join(pieces) + str(size).encode()).digest()
