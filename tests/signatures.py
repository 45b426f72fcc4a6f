"""The argument types that the kernels have met in this process, as `bits compile` lists them."""

import json
from functools import cache

from numba import types

from bits_cli.runtime.jit import KERNELS
from bits_cli.workflows.compiling import SIGNATURES


def _described(kind):
    if isinstance(kind, types.BaseTuple):
        return [_described(part) for part in kind.types]
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    return str(types.unliteral(kind))


@cache
def _line(kernel, signature):
    module = kernel.py_func.__module__.removeprefix("bits_cli.")
    return json.dumps([module, kernel.py_func.__name__, list(map(_described, signature))])


_known = set(SIGNATURES.read_text(encoding="utf-8").splitlines())


def take_unlisted():
    """Each is given once."""
    new = {_line(kernel, signature) for kernel in KERNELS for signature in kernel.signatures} - _known
    _known.update(new)
    return sorted(new)
