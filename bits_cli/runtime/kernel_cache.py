"""A compile cache that survives upgrades, crashes and clusters.

Numba's own notices a change only in a kernel's own file, and numbers its entries in an index that two jobs
can overwrite. Here an entry is named after all that it was built from, and is renamed into place. So jobs
that write one name write the same code, and need no lock.

This rests on names that are private to Numba. Any failure of theirs leaves the kernel to be compiled.
"""

import hashlib
import os
import pickle
import re
import secrets
import stat
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

_PACKAGE = Path(__file__).parent.parent
_STARTED = time.time_ns()
# Parsing would cost more than a small screen. Lint keeps every import absolute.
_IMPORT = re.compile(rb"^ *(?:from|import) bits_cli((?:\.\w+)*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
AWAITED: dict[Any, Callable[[], object]] = {}  # By signature: a wait for another process that is compiling it.
_DIGEST = 16


class _SourceChangedError(Exception):
    """The file on disk may no longer be the one that this process imported."""


class _SharedCache:
    """Its failure costs only time."""

    def __init__(self, function: Callable[..., Any], idle: Any, configured: str) -> None:
        from numba.core.caching import FunctionCache
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        # Not a subclass: were a method renamed, it would inherit Numba's cache, which can give stale code.
        self._idle, own = idle, FunctionCache(function)
        self.cache_path, self._impl = own.cache_path, own._impl
        self._initialize, self._dumps = rtsys.initialize, dumps
        file = Path(function.__code__.co_filename)
        # Numba passes over a folder that it cannot write to, but `bits compile` may have filled it for everyone.
        self._shared = file.parent / "__pycache__"
        if configured:
            self._shared = Path(configured, self._impl.locator.get_suitable_cache_subpath(str(file)))
        self._kernel = f"{file.stem}.{function.__name__}"
        self._source = _source_digest(file).hex()

    def __getattr__(self, name: str) -> Any:
        """All else is answered as for a kernel without a cache."""
        return getattr(self._idle, name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with suppress(Exception):
            return self._load(*arguments, **options)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):
            self._save(*arguments, **options)

    def _entry(self, signature: Any, codegen: Any) -> Path:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        settings = numba.config.BOUNDSCHECK, int(numba.config.OPT)
        build = _digest(repr((str(signature), codegen.magic_tuple(), tools, settings)).encode()).hex()
        return Path(self.cache_path, f"{self._kernel}-{self._source}-{build}.kernel")

    def find(self, signature: Any, context: Any) -> tuple[Path, bytes] | None:
        """The folder with a whole entry, and its content."""
        own = self._entry(signature, context.codegen())
        for entry in (own, self._shared / own.name):
            with suppress(OSError):
                if _digest((data := entry.read_bytes())[_DIGEST:]) == data[:_DIGEST]:  # Else a crash cut it short.
                    return entry.parent, data[_DIGEST:]
        return None

    def _load(self, signature: Any, context: Any) -> Any:
        if wait := AWAITED.pop(signature, None):
            wait()
        if not (found := self.find(signature, context)):
            return None
        # Numba would first load its whole compiler, and SciPy, which takes longer than a small screen.
        self._initialize(context)
        compiled = self._impl.rebuild(context, pickle.loads(found[1]))
        return compiled if callable(compiled.entry_point) else None

    def _save(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        entry, data = self._entry(signature, compiled.codegen), self._dumps(self._impl.reduce(compiled))
        temporary = entry.with_suffix(f".{secrets.token_hex(8)}")
        try:
            temporary.write_bytes(_digest(data) + data)
            temporary.replace(entry)
        finally:
            temporary.unlink(missing_ok=True)
        for other in entry.parent.glob(f"{self._kernel}-*.kernel"):
            if self._source not in other.name:
                other.unlink()


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_DIGEST]


@cache
def _source_digest(file: Path) -> bytes:
    """Of a file, and of all that it imports from this package, however indirectly."""
    digests, waiting = {}, [file]
    while waiting:
        if (current := waiting.pop()) not in digests:
            digests[current], imported = _read_source(current)
            waiting += imported
    return _digest(b"".join(digests.values()))


@cache
def _read_source(file: Path) -> tuple[bytes, list[Path]]:
    text = file.read_bytes()
    if _STARTED < file.stat().st_ctime_ns <= time.time_ns():
        raise _SourceChangedError
    places = []
    for module, names in _IMPORT.findall(text):
        place = _PACKAGE.joinpath(*module.decode().split("."))
        inside = ["__init__", *re.findall(r"\w+", names.decode())]
        places += [place / name for name in inside] if place.is_dir() else [place]
    return _digest(text), [path for place in places if (path := place.with_suffix(".py")).is_file()]


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    with suppress(Exception):
        dispatcher._cache = _open_cache(function, dispatcher._cache)


def cached_in(dispatcher: Any, signature: Any) -> Path | None:
    """The folder from which this would be loaded."""
    with suppress(Exception):
        return Path(dispatcher._cache.find(signature, dispatcher.targetctx)[0])
    return None


def _open_cache(function: Callable[..., Any], idle: Any) -> _SharedCache:
    configured = numba.config.CACHE_DIR
    try:
        with suppress(RuntimeError):  # Raised when neither the install folder nor the home is writable.
            return _SharedCache(function, idle, configured)
        numba.config.CACHE_DIR = _private_temporary_folder()
        return _SharedCache(function, idle, configured)
    finally:
        numba.config.CACHE_DIR = configured


def _private_temporary_folder() -> str:
    """Cached code is executed, so the folder must be one that nobody else can write to."""
    folder = os.path.join(tempfile.gettempdir(), f"bits-cli-{os.getuid()}")
    os.makedirs(folder, mode=0o700, exist_ok=True)
    status = os.lstat(folder)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder
