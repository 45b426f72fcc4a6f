"""Other processes, which never outlive the command."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache
from multiprocessing import forkserver


@contextmanager
def process_pool(processes: int) -> Iterator[ProcessPoolExecutor]:
    # Spawned, because forking a process that has threads can deadlock.
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def script_hidden() -> Iterator[None]:
    """A new process would else run the caller's script again, to find functions that workers never need."""
    names = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {name: names[name] for name in ("__file__", "__spec__") if name in names}
    names.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        names.update(hidden)


@cache
def prepare_workers() -> str:
    """Have another process import what Dask workers need, while this one reads. Gives the way to start them."""
    if sys.platform != "linux":
        return "spawn"
    before = dict(os.environ)
    # Else the server would take a file in the working folder for a library of the same name.
    os.environ.update(PYTHONSAFEPATH="1", PYTHONPATH=os.pathsep.join(sys.path))
    multiprocessing.set_forkserver_preload(["bits_cli.cli.main", "bits_cli.cluster.remote"])
    try:
        forkserver.ensure_running()
    except OSError:  # The name of the temporary folder can be too long for a socket.
        return "spawn"
    finally:
        for name in ("PYTHONSAFEPATH", "PYTHONPATH"):
            del os.environ[name]
        os.environ.update(before)
    return "forkserver"


def _follow_parent() -> None:
    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process; the parent handles it.
    threading.Thread(target=exit_with_parent, daemon=True).start()
