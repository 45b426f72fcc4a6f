"""Taking turns between jobs, on any file system.

`flock` is absent or local to one node on many network file systems, and users hold it on their own folders.
Making a folder is atomic everywhere.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# A turn is a few renames. A lock that stays as it is for this many seconds was left by a job that was killed.
PATIENCE = 20.0


@contextmanager
def taking_turns(lock: Path) -> Iterator[None]:
    holder, since = None, time.monotonic()
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        with suppress(FileNotFoundError):
            status = lock.lstat()
            if holder != (status.st_ino, status.st_mtime_ns):  # Timed here, since the clocks of nodes differ.
                holder, since = (status.st_ino, status.st_mtime_ns), time.monotonic()
            elif time.monotonic() - since > PATIENCE:
                lock.rmdir()
        time.sleep(0.02)
    try:
        yield
    finally:
        with suppress(FileNotFoundError):
            lock.rmdir()
