"""A file as sheets: one for text, and one or more for a workbook."""

import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence, Set
from pathlib import Path

from bits_cli.errors import InputError, import_extra, some_of
from bits_cli.runtime.resources import Resources
from bits_cli.tables import limits
from bits_cli.tables.files import fingerprint_bytes, name_of, read_bytes
from bits_cli.tables.sheets import PADDING, Row, Sheet, text_sheet
from bits_cli.tables.table import same_name

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>/]*>')


def read_sheets(path: Path, resources: Resources) -> list[Sheet]:
    data, name = read_bytes(path, resources), name_of(path)
    return (
        _workbook(data, name, resources) if data.startswith((_ZIP, _OLD_EXCEL)) else [text_sheet(data, name, resources)]
    )


def read_sheet(path: Path, resources: Resources) -> Sheet:
    return guess_sheet(read_sheets(path, resources))


def guess_sheet(
    sheets: list[Sheet], known: Set[str] = frozenset(), title: str | None = None, columns: Sequence[str] = ()
) -> Sheet:
    """The one with this title, or with these columns and most of the known IDs."""

    def has_columns(sheet: Sheet) -> bool:
        heads = {cell for row in sheet.rows[:100] for cell in row.cells}
        return all(entry in heads or set(entry.split(",")) <= heads for entry in columns)

    def narrowed(test: Callable[[Sheet], bool]) -> list[Sheet]:
        return list(filter(test, sheets)) or sheets

    if len(sheets) > 1:
        titled = [sheet for sheet in sheets if title is not None and same_name(sheet.title or "", title)]
        if titled and (has_columns(titled[0]) or not any(map(has_columns, sheets))):
            return titled[0]
        sheets = narrowed(has_columns)
        sheets = narrowed(lambda sheet: sum(sum(map(bool, row.cells)) > 1 for row in sheet.rows) > 1)
        fits = {sheet.title: len(known & {cell for row in sheet.rows for cell in row.cells}) for sheet in sheets}
        sheets = narrowed(lambda sheet: 2 * fits[sheet.title] >= max(fits.values()))
    if len(sheets) > 1:
        advice = "Name that of the phenotypes with --sheet; for any other flag, save the sheet alone."
        raise InputError(
            f"{sheets[0].name} has tables on several sheets ({some_of(s.title for s in sheets)}). {advice}"
        )
    return sheets[0]


def _workbook(data: bytes, name: str, resources: Resources) -> list[Sheet]:
    calamine = import_extra("python_calamine", "excel", f"Reading the spreadsheet {name}")
    fingerprint = fingerprint_bytes(name, data)
    try:
        if data.startswith(_ZIP):
            _require_room(data, name, resources)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
        sheets = [
            Sheet(
                name,
                _rows(book.get_sheet_by_name(title).to_python(skip_empty_area=False)),
                "",
                fingerprint,
                None,
                title,
            )
            for title in titles
        ]
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(f"{name} is not a readable spreadsheet ({error}). Save it as .xlsx or text.") from None
    return [sheet for sheet in sheets if sheet.rows] or [Sheet(name, [], "", fingerprint)]


def _require_room(data: bytes, name: str, resources: Resources) -> None:
    """A small file can unpack to gigabytes, and one stray cell makes a sheet of billions."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size, cells = sum(member.file_size for member in archive.infolist()), 0
        limits.require_room(name, size, 0, resources)
        for member in (member for member in archive.namelist() if "worksheets/" in member):
            rows = columns = 0
            for cell in _FILLED_CELL.finditer(archive.read(member)):
                column = sum((letter - 64) * 26**place for place, letter in enumerate(cell[1][::-1]))
                rows, columns = max(rows, int(cell[2])), max(columns, column)
            cells += rows * columns
    limits.require_room(name, size, cells, resources)


def _rows(values: list[list[object]]) -> list[Row]:
    rows = (Row(number, [_cell_text(value) for value in row]) for number, row in enumerate(values, 1))
    return [row for row in rows if any(row.cells)]


def _cell_text(value: object) -> str:
    # A spreadsheet stores the ID 4226 as 4226.0.
    is_whole = isinstance(value, float) and value.is_integer()
    return f"{value:.0f}" if is_whole else str(value).strip(PADDING)
