"""Splitting text or a spreadsheet into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from bits_cli.errors import InputError, import_extra
from bits_cli.tables.files import Fingerprint, Text, fingerprint_bytes, read_bytes

SPACES = " "
COMMENT_STARTS = ("# ", "##")  # Not a bare "#", which also starts PLINK's headers.
_DELIMITERS = ("\t", ";", ",", SPACES, "|")
_SPREADSHEET_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=\s|$)|(\S+)')
_SPACED_ID_HEADER = re.compile(r"\s*#?FID +IID\b")
_PADDING = " \t\u00a0\u202f\u200b\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((count for count in range(len(self.cells), 0, -1) if self.cells[count - 1]), 0)


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]  # Without the blank ones.
    delimiter: str
    fingerprint: Fingerprint
    encoding: str | None = None


def read_sheet(path: Path) -> Sheet:
    data = read_bytes(path)
    name = "standard input" if str(path) == "-" else str(path)
    if data.startswith(_SPREADSHEET_MAGIC):
        return Sheet(name, list(_spreadsheet_rows(data, name)), "", fingerprint_bytes(name, data))
    text = Text(io.BytesIO(data), name)
    delimiter, rows = split_lines(text, name)
    return Sheet(name, list(rows), delimiter, fingerprint_bytes(name, data), text.encoding)


def split_lines(lines: Iterable[str], name: object, sample: int = 200) -> tuple[str, Iterator[Row]]:
    """The delimiter, judged on the first lines, and the rows, split as they are asked for."""
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    first = list(islice(numbered, sample))
    if first and (hint := re.fullmatch(r'"?sep=(.)"?', first[0][1])):  # Excel's own declaration.
        delimiter, first = hint[1], first[1:]
    else:
        delimiter = guess_separator([line for _, line in first])
    return delimiter, _rows(chain(first, numbered), delimiter, name)


def _rows(numbered: Iterator[tuple[int, str]], delimiter: str, name: object) -> Iterator[Row]:
    for number, line in numbered:
        while (cells := _split(line, delimiter)) is None:  # A quoted cell goes on in the next line.
            following = next(numbered, None)
            if following is None or following[0] > number + 50:
                raise InputError(f"{name}, line {number}: a quotation mark is never closed. Remove or close it.")
            line = f"{line} {following[1]}"
        if any(cells):
            yield Row(number, cells)


def _split(line: str, delimiter: str) -> list[str] | None:
    if '"' not in line:
        return line.split() if delimiter == SPACES else [cell.strip(_PADDING) for cell in line.split(delimiter)]
    if delimiter == SPACES:
        return [(bare or re.sub(r'["\\]"', '"', quoted)).strip(_PADDING) for quoted, bare in _WORD.findall(line)]
    try:
        # Only a cell whose quotation is still open swallows a line end.
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    if cells[-1].endswith("\n") and not line.startswith("#"):
        return None
    return [cell.strip(_PADDING + "\n") for cell in cells]


def guess_separator(lines: list[str]) -> str:
    """The one that cuts most lines into the same number of cells."""
    if any(_SPACED_ID_HEADER.match(line) for line in lines):
        return SPACES
    lines = [line for line in lines if not line.startswith(COMMENT_STARTS)] or lines

    def agreement(delimiter: str) -> int:
        rows = [_split(line, delimiter) or [] for line in lines]
        width, count = Counter(map(len, rows)).most_common(1)[0]
        # Empty cells must not be lost to SPACES because the header is a cell short or long.
        has_odd_header = delimiter == "\t" and count < len(rows) and abs(len(rows[0]) - width) == 1
        return count + has_odd_header if width > 1 else 0

    return max(_DELIMITERS, key=agreement) if lines else "\t"


def _spreadsheet_rows(data: bytes, name: str) -> Iterator[Row]:
    calamine = import_extra("python_calamine", "excel", f"Reading the spreadsheet {name}")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            sheet.name: cells
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and (cells := book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False))
        }
    except calamine.CalamineError as error:
        raise InputError(f"{name} is not a readable spreadsheet ({error}). Save it as .xlsx or text.") from None
    tables = {title: cells for title, cells in sheets.items() if len(cells[0]) > 1} or sheets
    if len(tables) > 1:
        raise InputError(f"{name} has tables on several sheets ({', '.join(tables)}). Save the one you mean alone.")
    for number, values in enumerate(next(iter(tables.values()), []), 1):
        cells = [_cell_text(value) for value in values]
        if any(cells):
            yield Row(number, cells)


def _cell_text(value: object) -> str:
    # A spreadsheet stores the ID 4226 as 4226.0.
    is_whole = isinstance(value, float) and value.is_integer()
    return f"{value:.0f}" if is_whole else str(value).strip(_PADDING)
