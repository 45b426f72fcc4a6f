"""Tells whoever waits that a kernel is being compiled. Unlike `jit.py`, this does not import Numba."""

from collections.abc import Callable

_waiting: list[Callable[[], None]] = []


def on_next_compile(listener: Callable[[], None] | None) -> None:
    """In place of any earlier listener. It is called once, on any thread."""
    _waiting[:] = [listener] if listener else []


def note_compile() -> None:
    while _waiting:  # Numba compiles under a lock, so no two threads get here at once.
        _waiting.pop()()
