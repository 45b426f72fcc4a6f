"""Compilation with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from bits_cli.runtime.kernel_cache import open_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function) -> Function:
    dispatcher = numba.njit(**_OPTIONS)(function)
    cache = open_cache(function)
    if cache is not None:
        dispatcher._cache = cache
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A helper of kernels, compiled and cached as a part of each."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
