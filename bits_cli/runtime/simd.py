"""Helpers for writing inner loops in LLVM's vectors, which it maps to whatever the host CPU has."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils

from bits_cli.arrays import Array
from bits_cli.runtime.jit import inlined

INDEX = ir.IntType(64)
_INT, _BYTES = ir.IntType(32), ir.IntType(8).as_pointer()


def data_of(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> Any:
    """Of an array, or of a pointer."""
    kind, value = signature.args[position], arguments[position]
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


def vector_at(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def prefetch(builder: Any, data: Any, offset: Any, nearness: int = 3) -> None:
    """Only a hint, so the address may lie beyond the array. A nearness of 3 is the L1 cache, and 2 the L2."""
    address = builder.bitcast(builder.gep(data, [offset]), _BYTES)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(nearness), _INT(1))


def broadcast(builder: Any, value: Any, count: int) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INT(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INT, count)(None))


def least(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.icmp_signed("<", one, other), one, other)


def switch(builder: Any, needed: Any, sizes: Sequence[int]) -> Iterator[int]:
    """A branch for each size. The first that is enough runs, or else the last."""
    end = builder.append_basic_block()
    for size in sizes[:-1]:
        with builder.if_then(builder.icmp_signed("<=", needed, INDEX(size))):
            yield size
            builder.branch(end)
    yield sizes[-1]
    builder.branch(end)
    builder.position_at_end(end)


def host_has(feature: str) -> bool:
    """Cached code is keyed by the same features, so nodes that differ never share it."""
    features = config.CPU_FEATURES
    return f"+{feature}" in (_detected_features() if features is None else features).split(",")


@cache
def _detected_features() -> str:
    with suppress(RuntimeError):
        return binding.get_host_cpu_features().flatten() if config.ENABLE_AVX else ""
    return ""


@inlined
def aligned_zeros(vectors: int) -> Array:
    """For kernels: words for this many vectors of 256 bits, starting on a cache line."""
    words = np.zeros(4 * vectors + 8, np.uint64)
    start = -np.int64(words.ctypes.data) % 64 // 8
    return words[start : start + 4 * vectors]
