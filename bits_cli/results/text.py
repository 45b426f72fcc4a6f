"""Results as plain text."""

from collections.abc import Iterator

import pyarrow as pa

from bits_cli.journal import printable
from bits_cli.tables.numbers import is_number


def snp_lines(screened: pa.Table) -> Iterator[str]:
    return (f"{printable(name)}\n" for name in dict.fromkeys(screened["snp"].to_pylist()))


def tsv_lines(table: pa.Table) -> Iterator[str]:
    yield "\t".join(table.column_names) + "\n"
    for row in table.to_pylist():
        yield "\t".join(map(as_cell, row.values())) + "\n"


def as_cell(value: object) -> str:
    if value is None:
        return "NA"
    if isinstance(value, float):
        return f"{value:.8g}"
    text = printable(",".join(value) if isinstance(value, list) else str(value))
    # A spreadsheet would run these as formulas, and a leading quotation mark swallows the cells after it.
    is_active = text.startswith('"') or (len(text) > 1 and text[0] in "=+-@" and not is_number(text))
    return f"'{text}" if is_active else text
