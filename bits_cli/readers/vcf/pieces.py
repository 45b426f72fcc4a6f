"""A text file in pieces of whole lines, with bgzip's blocks inflated on several threads."""

import importlib
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO

from bits_cli.errors import InputError
from bits_cli.runtime.threads import map_threads
from bits_cli.tables.files import decompressed, file_size, reading

PIECE = 2**21  # Bytes of text.

_BGZF_START, _BGZF_FIELD = b"\x1f\x8b\x08\x04", b"\x06\x00BC\x02\x00"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_LARGEST_BLOCK = 2**16


class LongLineError(Exception):
    pass


def is_bgzf(path: Path) -> bool:
    """Also refuses one that was cut between two blocks, which would read as if it were whole."""
    with reading(path), path.open("rb") as file:
        start = file.read(16)
        if not (start.startswith(_BGZF_START) and start[10:] == _BGZF_FIELD):
            return False
        file.seek(max(file_size(path) - len(_BGZF_END), 0))
        if file.read() != _BGZF_END:
            raise InputError(f"{path} is cut short: it lacks bgzip's end-of-file block. Copy or export it again.")
    return True


def raw_pieces(path: Path, threads: int) -> Iterator[bytes]:
    with reading(path), path.open("rb") as file:
        if not is_bgzf(path):
            stream = decompressed(file)
            yield from iter(lambda: stream.read(PIECE), b"")
            return
        groups = iter(lambda: list(islice(_blocks(file), PIECE // _LARGEST_BLOCK)), [])
        inflate = _inflater()
        while batch := list(islice(groups, 2 * threads)):
            yield from map_threads(threads, lambda blocks: b"".join(map(inflate, blocks)), batch)


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    while head := file.read(18):
        if len(head) < 18 or not head.startswith(_BGZF_START) or head[10:16] != _BGZF_FIELD:
            raise zlib.error("a block is not bgzip's")
        yield head + file.read(max(int.from_bytes(head[16:], "little") - 17, 0))


def _inflater() -> Callable[[bytes], bytes]:
    try:
        library = importlib.import_module("isal.isal_zlib")  # Several times as fast, where it has a wheel.
    except ImportError:
        library = zlib

    def inflate(block: bytes) -> bytes:
        stream = library.decompressobj(31)
        try:
            text = stream.decompress(block, _LARGEST_BLOCK + 1)
        except library.error as error:
            raise zlib.error(str(error)) from None
        if not stream.eof:
            raise zlib.error("a block is incomplete")
        return text

    return inflate


def whole_lines(pieces: Iterator[bytes], longest: int, on_open_end: Callable[[], None]) -> Iterator[bytes]:
    """The same text, cut only after line ends."""
    waiting: list[bytes | memoryview] = []
    for piece in pieces:
        if end := piece.rfind(b"\n") + 1:
            yield b"".join([*waiting, memoryview(piece)[:end]])
            waiting = []
        waiting.append(piece[end:])
        if sum(map(len, waiting)) > longest:
            raise LongLineError
    if (rest := b"".join(waiting)).strip():
        on_open_end()
        yield rest + b"\n"
