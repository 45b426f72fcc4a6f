"""A digest of a table's values and provenance. It does not depend on how Arrow or Parquet lay them out."""

import hashlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def checksum(table: pa.Table, provenance: bytes) -> bytes:
    digest = hashlib.sha256(provenance)
    for name, column in zip(table.column_names, table.columns, strict=True):
        digest.update(name.encode())
        for part in _parts(column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()):
            digest.update(part)
    return digest.hexdigest().encode()


def _parts(array: pa.Array) -> Iterator[bytes]:
    yield np.packbits(array.is_valid().to_numpy(zero_copy_only=False)).tobytes() + str(len(array)).encode()
    array = array.drop_null() if array.null_count else array
    if pa.types.is_struct(array.type):
        for field in array.flatten():
            yield from _parts(field)
    elif pa.types.is_list(array.type):
        yield from _parts(pc.list_value_length(array))
        yield from _parts(array.flatten())
    elif pa.types.is_string(array.type):
        yield from _parts(pc.binary_length(array))
        if len(array):
            _, offsets, text = array.buffers()
            ends = np.frombuffer(offsets, np.int32)[[array.offset, array.offset + len(array)]]
            yield bytes(memoryview(text or b"")[ends[0] : ends[1]])
    else:
        yield array.to_numpy(zero_copy_only=False).tobytes()
