"""Compilation with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from bits_cli.runtime.compile_notice import note_compile
from bits_cli.runtime.kernel_cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
KERNELS: list[Any] = []  # Those that have been imported.


class _Compiles(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in KERNELS:
            note_compile()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Compiles())


def kernel(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    attach_cache(dispatcher, function)
    KERNELS.append(dispatcher)
    return cast(Function, dispatcher)


def summing_kernel(function: Function) -> Function:
    """One whose sums may be taken in any order, so that they run on several values at once."""
    return kernel(function, fastmath={"contract", "reassoc"})


def inlined(function: Function) -> Function:
    """A helper of kernels, compiled and cached as a part of each."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
