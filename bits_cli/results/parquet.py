"""Tables with their provenance, to and from Parquet."""

import json
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bits_cli.errors import InputError
from bits_cli.results.checksum import checksum
from bits_cli.results.schemas import FORMAT_VERSION, OPTIONAL
from bits_cli.tables.files import reading
from bits_cli.version import __version__

Provenance = dict[str, Any]
_REPEATED = ("trait", "chrom", "effect_allele", "other_allele")
_KEY, _CHECKSUM = b"bits", b"bits_checksum"


def provenance(command: str, **details: object) -> Provenance:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "command": command,
        "created": created,
        "run": secrets.token_hex(8),
        **details,
    }


def stack(tables: Sequence[pa.Table], schema: pa.Schema, about: Provenance) -> pa.Table:
    table = pa.concat_tables([schema.empty_table(), *tables]).combine_chunks()
    return table.replace_schema_metadata({_KEY: json.dumps(about, default=str, allow_nan=False)})


def provenance_of(table: pa.Table) -> Provenance:
    return json.loads(table.schema.metadata[_KEY])


def to_parquet(table: pa.Table) -> bytes:
    about, sink = table.schema.metadata[_KEY], pa.BufferOutputStream()
    sealed = table.replace_schema_metadata({_KEY: about, _CHECKSUM: checksum(table, about)})
    repeated = [name for name in table.column_names if name in _REPEATED]  # Trying all would double the time.
    pq.write_table(sealed, sink, compression="zstd", use_dictionary=repeated)
    return sink.getvalue().to_pybytes()


def read_stored(path: Path, made_by: str, schema: pa.Schema | None = None) -> pa.Table:
    """With a schema, only its columns. Files from before there were checksums have no `run`, and open unchecked."""
    again = f"Run `bits {made_by}` again." if made_by else "Run the command that wrote it again."
    with reading(path):
        data = path.read_bytes()
    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        table.validate(full=True)
        about, metadata = provenance_of(table), table.schema.metadata
        if about["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {about['format_version']}, newer than this bits. Upgrade bits."
            )
        if ("run" in about or _CHECKSUM in metadata) and metadata.get(_CHECKSUM) != checksum(table, metadata[_KEY]):
            raise InputError(f"{path} is damaged or has been edited: its checksum does not match. {again}")
        for field in schema or ():
            if field.name in OPTIONAL and field.name not in table.column_names:
                table = table.append_column(field, pa.nulls(len(table), field.type))
        return table.select(schema.names).cast(schema).replace_schema_metadata(metadata) if schema else table
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged, or was not written by bits {made_by}".rstrip() + f". {again}") from None


def stored_provenance(path: Path) -> Provenance:
    """Unchecked, and empty if there is none to be had."""
    try:
        return dict(json.loads(pq.read_schema(path).metadata[_KEY]))
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
        return {}


def read_result(prefix: str, suffix: str, schema: pa.Schema, made_by: str) -> pa.Table:
    path = Path(prefix + suffix)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give the --out prefix of a finished `bits {made_by}`.")
    return read_stored(path, made_by, schema)
