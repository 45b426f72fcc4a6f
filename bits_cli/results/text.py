"""Results as plain text."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.journal import printable
from bits_cli.tables.numbers import is_number


def snp_lines(screened: pa.Table) -> Iterator[str]:
    return (f"{printable(name)}\n" for name in dict.fromkeys(screened["snp"].to_pylist()))


def tsv_lines(table: pa.Table) -> Iterator[str]:
    """Without columns of records, which only `bits predict` has a use for."""
    table = table.select([at for at, field in enumerate(table.schema) if not pa.types.is_struct(field.type)])
    yield "\t".join(map(as_cell, table.column_names)) + "\n"
    for batch in table.to_batches(2**14):
        yield from (line + "\n" for line in map("\t".join, zip(*map(_cells, batch.columns), strict=True)))


def _cells(column: pa.Array) -> list[str]:
    """`as_cell` for each, but faster for a scan's millions."""
    if pa.types.is_floating(column.type):
        return [f"{value:.8g}" if value is not None else "NA" for value in column.to_pylist()]
    if pa.types.is_integer(column.type) or pa.types.is_string(column.type):
        texts = column.cast(pa.string()).fill_null("NA")
        if pc.all(pc.match_substring_regex(texts, r"^[0-9A-Za-z][ -~]*$")).as_py():
            return texts.to_pylist()
    return [as_cell(value) for value in column.to_pylist()]


def as_cell(value: object) -> str:
    if value is None:
        return "NA"
    if isinstance(value, float):
        return f"{value:.8g}"
    text = printable(",".join(map(str, value)) if isinstance(value, list) else str(value))
    # A spreadsheet would run these as formulas, and a leading quotation mark swallows the cells after it.
    is_active = text.startswith('"') or (len(text) > 1 and text[0] in "=+-@" and not is_number(text))
    return f"'{text}" if is_active else text
