"""Helpers for writing inner loops in LLVM's vectors, which it maps to whatever the host CPU has."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from bits_cli.arrays import Array
from bits_cli.runtime.jit import inlined

INDEX = ir.IntType(64)
_INT, _BYTES = ir.IntType(32), ir.IntType(8).as_pointer()


def data_of(context: Any, builder: Any, signature: Any, arguments: Any, position: int) -> Any:
    return context.make_array(signature.args[position])(context, builder, arguments[position]).data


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


def host_has(context: Any, feature: str) -> bool:
    """Cached code is keyed by the same features, so nodes that differ never share it."""
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


@inlined
def aligned_zeros(vectors: int) -> Array:
    """For kernels: words for this many vectors of 256 bits, starting on a cache line."""
    words = np.zeros(4 * vectors + 8, np.uint64)
    start = -np.int64(words.ctypes.data) % 64 // 8
    return words[start : start + 4 * vectors]
