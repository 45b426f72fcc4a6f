"""Bare pointers for kernels. They compile several times as fast as a slice or a new array, and check no bounds."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bits_cli.runtime.simd import data_of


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


pointer: Any = _pointer  # (array or pointer, offset): to that element, counting through all rows.
on_stack: Any = _on_stack  # (type, constant count): to scratch memory, on a cache line.
copy: Any = _copy  # (to, from, count), for two pointers.
