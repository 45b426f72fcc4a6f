"""Helpers for writing inner loops in LLVM's vectors, which it maps to whatever the host CPU has."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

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


@intrinsic
def _pointer(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(data_of(context, builder, signature, arguments, 0), [arguments[1]])

    if isinstance(array, types.Array) and not array.is_c_contig:
        return None
    return types.CPointer(array.dtype)(array, types.int64), generate


@intrinsic(prefer_literal=True)
def _on_stack(typing: Any, kind: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, context.get_data_type(kind.instance_type), size=count.literal_value)
        room.align = 64
        return room

    return (
        (types.CPointer(kind.instance_type)(kind, count), generate) if isinstance(count, types.IntegerLiteral) else None
    )


@intrinsic
def _copy(typing: Any, target: Any, source: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cgutils.raw_memmove(builder, *arguments, target.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.void(target, target, types.int64), generate


# For kernels. These compile several times as fast as a slice or a new array, and have no check of their bounds.
pointer: Any = _pointer  # (array or pointer, offset): to that element, counting through all rows.
on_stack: Any = _on_stack  # (type, constant count): to scratch memory, on a cache line.
copy: Any = _copy  # (to, from, count), for two pointers.


@inlined
def aligned_zeros(vectors: int) -> Array:
    """For kernels: words for this many vectors of 256 bits, starting on a cache line."""
    words = np.zeros(4 * vectors + 8, np.uint64)
    start = -np.int64(words.ctypes.data) % 64 // 8
    return words[start : start + 4 * vectors]
