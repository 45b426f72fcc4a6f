"""Writing a run's files so that either all of them change or none does."""

import os
import secrets
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from bits_cli.errors import InputError
from bits_cli.runtime.locking import taking_turns

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_LONGEST_NAME = 255 - len(".loci-checkpoint.npz.12345678.tmp") - 1

Content = bytes | Iterable[bytes]


class Outputs:
    def __init__(self, prefix: str) -> None:
        is_folder = os.path.basename(prefix) in ("", ".", "..")
        self.prefix = os.path.join(prefix, "bits") if is_folder else prefix
        self.folder = Path(self.prefix).parent

    def require_writable(self) -> None:
        """Before any work is done."""
        prefix = self.prefix
        if len(os.fsencode(Path(self.prefix).name)) > _LONGEST_NAME:
            raise InputError(f"--out {prefix}: the name is too long for a file. Choose a shorter one.")
        try:
            existing = next(folder for folder in (self.folder, *self.folder.parents) if os.path.lexists(folder))
            tempfile.TemporaryFile(dir=existing).close()
        except OSError as error:
            raise InputError(
                f"--out {prefix}: the folder {self.folder} cannot be written ({error.strerror}). Choose another."
            ) from None

    def path(self, suffix: str) -> Path:
        return Path(self.prefix + suffix)

    def commit(self, files: Mapping[str, Content | None]) -> None:
        """Write the file for each suffix. None removes what an earlier run left under that one."""
        for suffix in files:
            if self.path(suffix).is_dir():
                raise InputError(f"{self.path(suffix)} is a folder, so it cannot be written. Choose another --out.")
        self.folder.mkdir(parents=True, exist_ok=True)
        tag = secrets.token_hex(4)
        staged = {suffix: self.folder / f".{self.path(suffix).name}.{tag}.tmp" for suffix in files}
        try:
            for suffix, content in files.items():
                if content is not None:
                    with durable(staged[suffix], self.path(suffix)) as file:
                        file.writelines([content] if isinstance(content, bytes) else content)
            with signals_deferred(), taking_turns(self.folder / f".{Path(self.prefix).name}.bits-writing"):
                for suffix, content in files.items():
                    if content is None:
                        self.path(suffix).unlink(missing_ok=True)
                    else:
                        staged[suffix].replace(self.path(suffix))
            sync_folder(self.folder)
        finally:
            with signals_deferred():
                for temporary in staged.values():
                    with suppress(OSError):
                        temporary.unlink()


def sync_folder(folder: Path) -> None:
    """Renames survive a crash only once their folder is on the disk. Some file systems cannot be asked."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def durable(temporary: Path, final: Path) -> Iterator[IO[bytes]]:
    """A file that is on the disk when the block ends. Errors carry the name that the user knows."""
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # A network file system may report a full disk only now.
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(final)) from None


@contextmanager
def signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {stop: signal.signal(stop, lambda number, _: received.append(number)) for stop in STOP_SIGNALS}
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for number in received[:1]:
            signal.raise_signal(number)
