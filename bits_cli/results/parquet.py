"""Tables with their provenance, to and from Parquet."""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bits_cli.errors import InputError
from bits_cli.results.schemas import FORMAT_VERSION
from bits_cli.tables.files import read_bytes
from bits_cli.version import __version__

Provenance = dict[str, Any]
_KEY = b"bits"


def provenance(command: str, **details: object) -> Provenance:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "command": command,
        "created": created,
        **details,
    }


def stack(tables: Sequence[pa.Table], schema: pa.Schema, about: Provenance) -> pa.Table:
    table = pa.concat_tables([schema.empty_table(), *tables]).combine_chunks()
    return table.replace_schema_metadata({_KEY: json.dumps(about, default=str, allow_nan=False)})


def provenance_of(table: pa.Table) -> Provenance:
    return json.loads(table.schema.metadata[_KEY])


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd")
    return sink.getvalue().to_pybytes()


def from_parquet(data: bytes) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def read_result(prefix: str, suffix: str, schema: pa.Schema, made_by: str) -> pa.Table:
    path = Path(prefix + suffix)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give the --out prefix of a finished `bits {made_by}`.")
    try:
        table = from_parquet(read_bytes(path))
        version = provenance_of(table)["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, which is newer than this bits. Upgrade bits.")
        return table.select(schema.names).cast(schema).replace_schema_metadata(table.schema.metadata)
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or was not written by `bits {made_by}`. Run that again.") from None
