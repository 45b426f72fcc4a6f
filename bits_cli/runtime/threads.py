"""The threads that run the kernels. Kernels and BLAS release the GIL, so plain threads suffice."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from bits_cli.arrays import slices

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many markers, waking a thread costs more than it saves.
SMALLEST_SHARE = 16_384


class _Here(threading.local):
    is_sharing = False  # Whether this thread has an item of `map_threads`. The other cores are then taken.


_here = _Here()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="bits")


def map_threads(threads: int, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    work = list(items)
    if threads == 1 or len(work) < 2 or _here.is_sharing:
        return [function(item) for item in work]
    # Threads take items for themselves, because waking one for each item would cost as much as a small item.
    waiting, results = deque(enumerate(work)), {}

    def take_items() -> None:
        _here.is_sharing = True
        try:
            while item := _next_of(waiting):
                results[item[0]] = function(item[1])
        finally:
            _here.is_sharing = False
            waiting.clear()  # After an error or a signal, the others stop too.

    helpers = [_pool(threads - 1, os.getpid()).submit(take_items) for _ in range(min(threads, len(work)) - 1)]
    try:
        take_items()
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()
    return [results[number] for number in range(len(work))]


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def share_range(threads: int, length: int, function: Callable[[int, int], Result]) -> list[Result]:
    """Call `function(start, stop)` on one part of the range for each thread."""
    parts = slices(length, max(-(-length // threads), SMALLEST_SHARE))
    return map_threads(threads, lambda part: function(part.start, part.stop), parts)


@cache
def _controller(has_scipy: bool) -> ThreadpoolController:
    # SciPy brings a BLAS of its own, which an earlier controller has not seen.
    return ThreadpoolController()


def blas_threads(threads: int) -> AbstractContextManager[Any]:
    """BLAS's threads spin while idle and starve ours, so it gets the cores only for large products."""
    if _here.is_sharing:  # The limit is the whole process's.
        return nullcontext()
    return _controller("scipy.linalg" in sys.modules).limit(limits=threads, user_api="blas")
