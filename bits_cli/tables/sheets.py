"""Splitting text into rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from bits_cli.errors import InputError
from bits_cli.runtime.resources import Resources
from bits_cli.tables import limits
from bits_cli.tables.files import Fingerprint, Text, fingerprint_bytes

SPACES = " "
COMMENT_STARTS = ("# ", "##")  # Not a bare "#", which also starts PLINK's headers.
_MOST_SAMPLED = 2**22
_DELIMITERS = ("\t", ";", ",", SPACES, "|")
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=\s|$)|(\S+)')
_SPACED_ID_HEADER = re.compile(r"\s*#?FID +IID\b")
PADDING = " \t\u00a0\u202f\u200b\ufeff"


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
    title: str | None = None  # In a workbook.


def text_sheet(data: bytes, name: str, resources: Resources, delimiter: str | None = None) -> Sheet:
    text = Text(io.BytesIO(data), name, limits.longest_line(limits.TABLE_LINE, resources))

    def lines() -> Iterator[str]:
        size = cells = checked = 0
        is_kept = True
        for line in text:
            size += len(line) + 1
            cells += 2 + max(map(line.count, _DELIMITERS)) if line else 0
            if size > checked:
                is_kept, checked = limits.fits(size, cells, resources), size + 2**16
            if is_kept:
                yield line
            elif size > limits.TABLE_BYTES:  # Until then the lines are counted, so that the amount is the whole.
                break
        limits.require_room(name, size, cells, resources)

    delimiter, rows = split_lines(lines(), name, delimiter=delimiter)
    return Sheet(name, list(rows), delimiter, fingerprint_bytes(name, data), text.encoding)


def split_lines(
    lines: Iterable[str], name: object, sample: int = 200, delimiter: str | None = None
) -> tuple[str, Iterator[Row]]:
    """The delimiter, judged on the first lines, and the rows, split as they are asked for."""
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    first, size = [], 0
    for entry in islice(numbered, sample):
        first.append(entry)
        size += len(entry[1])
        if size > _MOST_SAMPLED and len(first) > 2:
            break
    if first and (hint := re.fullmatch(r'"?sep=(.)"?', first[0][1])):  # Excel's own declaration.
        delimiter, first = hint[1], first[1:]
    elif delimiter is None:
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
        return line.split() if delimiter == SPACES else [cell.strip(PADDING) for cell in line.split(delimiter)]
    if delimiter == SPACES:
        return [(bare or re.sub(r'["\\]"', '"', quoted)).strip(PADDING) for quoted, bare in _WORD.findall(line)]
    try:
        # Only a cell whose quotation is still open swallows a line end.
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return None
    if cells[-1].endswith("\n") and not line.startswith("#"):
        return None
    return [cell.strip(PADDING + "\n") for cell in cells]


def guess_separator(lines: list[str]) -> str:
    """The one that cuts most lines into the same number of cells."""
    if any(_SPACED_ID_HEADER.match(line) for line in lines):
        return SPACES
    lines = [line for line in lines if not line.startswith(COMMENT_STARTS)] or lines

    def agreement(delimiter: str) -> int:
        widths = [len(_split(line, delimiter) or []) for line in lines]
        width, count = Counter(widths).most_common(1)[0]
        # Empty cells must not be lost to SPACES because the header is a cell short or long.
        has_odd_header = delimiter == "\t" and count < len(widths) and abs(widths[0] - width) == 1
        return count + has_odd_header if width > 1 else 0

    return max(_DELIMITERS, key=agreement) if lines else "\t"
