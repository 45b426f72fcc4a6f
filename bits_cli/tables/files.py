"""Opening input files: compression, text encodings and fingerprints."""

import bz2
import codecs
import gzip
import hashlib
import importlib
import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

from bits_cli.errors import InputError
from bits_cli.runtime.resources import Resources
from bits_cli.tables import limits

Fingerprint = dict[str, Any]

_HASHED_WHOLE_UP_TO = 2**25
_SAMPLED_PIECES = 64
_PIECE = 2**16

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")

_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


@contextmanager
def reading(name: object) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{name} does not exist. Check the path.") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from None
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, UnicodeError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or export it again.") from None
    except OSError as error:
        if error.errno:  # bzip2 and Zstandard report damage without one.
            raise
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or export it again.") from None


def file_size(path: Path) -> int:
    with reading(path), path.open("rb") as file:
        if not file.seekable():
            raise InputError(f"{path} is a pipe. Genotypes and genes are read from a file, so save it first.")
        return file.seek(0, io.SEEK_END)


def name_of(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def read_bytes(path: Path, resources: Resources) -> bytes:
    """The whole of a file, a pipe or (for `-`) standard input."""

    def read(file: IO[bytes]) -> bytes:
        data, size, cells = io.BytesIO(), 0, 0
        while size <= limits.TABLE_BYTES and (piece := file.read(2**22)):
            size, cells = size + len(piece), cells + 3 * piece.count(b"\n") + max(map(piece.count, b"\t,; "))
            if limits.fits(size, 0, resources):
                data.write(piece)
        limits.require_room(name_of(path), size, cells * (size > data.tell()), resources)
        return data.getvalue()

    if str(path) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("'-' means standard input, but nothing is piped into it. Name a file instead.")
        return read(sys.stdin.buffer)
    with reading(path), path.open("rb") as file:
        return read(file)


def starts_bgzf_block(head: bytes) -> bool:
    return head[:4] == _BGZF_END[:4] and head[10:16] == _BGZF_END[10:16]


def is_bgzf(file: IO[bytes]) -> bool:
    """Also refuses one that was cut between two blocks, which would read as if it were whole."""
    if found := starts_bgzf_block(file.read(16)):
        file.seek(max(file.seek(0, io.SEEK_END) - len(_BGZF_END), 0))
        if file.read() != _BGZF_END:
            raise EOFError("it lacks bgzip's end-of-file block")
    file.seek(0)
    return found


@cache
def _zlib() -> Any:
    try:
        return importlib.import_module("isal.isal_zlib")  # Several times as fast, where it has a wheel.
    except ImportError:
        return zlib


def inflate(block: bytes, most: int, is_gzip: bool) -> bytes:
    """A block that must be exactly one compressed stream: a size that is too large would hide the next."""
    stream = _zlib().decompressobj(31 if is_gzip else 15)
    try:
        data: bytes = stream.decompress(block, most + 1)
    except _zlib().error as error:
        raise EOFError(str(error)) from None
    if not stream.eof or stream.unused_data:
        raise EOFError("a block does not have the size that it states")
    return data


def decompressed(file: IO[bytes]) -> IO[bytes]:
    magic = file.read(6)
    file.seek(0)
    stream: Any = file
    if magic.startswith(b"\x1f\x8b"):
        is_bgzf(file)
        stream = gzip.GzipFile(fileobj=file)
    elif magic.startswith(b"\xfd7zXZ"):
        stream = lzma.LZMAFile(file)  # noqa: SIM115
    elif magic[:3] == b"BZh" and magic[4:] == b"1A":
        stream = bz2.BZ2File(file)
    elif magic.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        stream = pa.CompressedInputStream(file, "zstd")
    return stream


class Text:
    """Lines without their ends, whatever the compression, encoding and line ending."""

    def __init__(self, file: IO[bytes], name: object, longest: int) -> None:
        self._name, self._longest = name, longest
        with reading(name):
            self._stream = io.BufferedReader(decompressed(file))  # type: ignore[type-var]
            self.encoding = guess_encoding(self._stream.peek(256)[:256])

    def __iter__(self) -> Iterator[str]:
        is_bytewise = self.encoding == "UTF-8"
        codec, errors = ("utf-8-sig", "surrogateescape") if is_bytewise else (self.encoding, "strict")
        with reading(self._name), io.TextIOWrapper(self._stream, encoding=codec, errors=errors) as text:
            for number, line in enumerate(iter(lambda: text.readline(self._longest + 1), ""), 1):
                if len(line) > self._longest:
                    raise limits.line_too_long(self._name, number, self._longest)
                if "\0" in line.rstrip("\0"):
                    raise InputError(f"{self._name} is not a text file. Check that it goes with this flag.")
                if not line.isascii():
                    line = _NOT_UTF8.sub(self._as_windows_1252, line)
                yield line.rstrip("\n\x1a\0").lstrip("\ufeff")

    def _as_windows_1252(self, match: re.Match[str]) -> str:
        """Bytes that are not UTF-8 are taken for what Excel writes."""
        self.encoding = "Windows-1252"
        return match[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def file_lines(path: Path, resources: Resources, limit: int = limits.TABLE_LINE) -> Iterator[str]:
    with reading(path), path.open("rb") as file:
        yield from Text(file, path, limits.longest_line(limit, resources))


def guess_encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "UTF-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "UTF-16"
    for encoding, high_bytes in (("UTF-16-LE", start[1::2]), ("UTF-16-BE", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return encoding
    return "UTF-8"


def fingerprint_bytes(name: str, data: bytes) -> Fingerprint:
    return {"path": name, "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def fingerprint(path: Path) -> Fingerprint:
    """Hashing all of a large file would take longer than the screen, so it is sampled and dated."""
    size = file_size(path)
    if size <= _HASHED_WHOLE_UP_TO:
        return fingerprint_bytes(str(path), path.read_bytes())
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for piece in range(_SAMPLED_PIECES + 1):
            file.seek(piece * (size - _PIECE) // _SAMPLED_PIECES)
            digest.update(file.read(_PIECE))
    modified = path.stat().st_mtime_ns
    return {"path": str(path), "bytes": size, "sampled_sha256": digest.hexdigest(), "modified_ns": modified}


def digest_of(file: Fingerprint) -> str:
    return str(file.get("sha256", file.get("sampled_sha256")))


def with_extension(path: Path, old: str, new: str) -> Path:
    """Unlike `Path.with_suffix`, this leaves the dots of `maize.v5` alone."""
    return Path(str(path).removesuffix(old) + new)
