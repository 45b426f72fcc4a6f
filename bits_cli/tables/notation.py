"""How a column writes its numbers: decimal and thousands marks, and a unit."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from statistics import median

from bits_cli.errors import InputError
from bits_cli.tables.numbers import is_number, to_number
from bits_cli.tables.table import Column, Table

_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[-+\u2212]?[1-9]\d{0,2}(?P<group>[.,'’ \u00a0\u202f])\d{3}((?P=group)\d{3})*(?!(?P=group))(?P<rest>[.,]\d+)?"
)
_UNIT = re.compile(r"(?<=\d)\s?(%|[kmµ]?g|[cm]m|ml|lbs?|ppm|days?)$")


@dataclass(frozen=True)
class Notation:
    decimal_mark: str = "."
    thousands_mark: str = ""
    unit: str = ""

    def read(self, cell: str) -> float:
        """NaN for a cell that is not written in this way."""
        if self.unit:
            cell = cell.removesuffix(self.unit).rstrip()
        if self.thousands_mark and (grouped := _GROUPED.fullmatch(cell)) and grouped["group"] == self.thousands_mark:
            cell = cell.replace(self.thousands_mark, "")
        return to_number(cell if self.thousands_mark not in (".", ",") or self.thousands_mark not in cell else "")

    def __str__(self) -> str:
        parts = [f"{self.thousands_mark!r} separates thousands"] * bool(self.thousands_mark)
        return "; ".join(parts + [f"the unit {self.unit!r} is dropped"] * bool(self.unit))


def guess_notation(table: Table, column: Column, cells: Collection[str]) -> Notation:
    """`cells` are the column's distinct ones that are not missing."""
    unit = guess_unit(cells)
    bare = [cell.removesuffix(unit).rstrip() for cell in cells] if unit else cells
    if thousands := guess_thousands_mark(table, column, bare):
        has_commas = thousands == "." or (thousands != "," and any("," in cell for cell in bare))
        return Notation("," if has_commas else ".", thousands, unit)
    return Notation(guess_decimal_mark(table, column, bare), "", unit)


def guess_unit(cells: Collection[str]) -> str:
    """Only one that every cell has: beside 0.61, 60.9% could be on either scale."""
    first = _UNIT.search(next(iter(cells), "")[-40:])
    if not first:
        return ""
    return first[1] if all((found := _UNIT.search(cell[-40:])) and found[1] == first[1] for cell in cells) else ""


def guess_thousands_mark(table: Table, column: Column, cells: Collection[str]) -> str:
    grouped = [found for cell in cells if len(cell) < 40 and (found := _GROUPED.fullmatch(cell))]
    if not grouped:
        return ""
    for found in grouped:
        if found["group"] not in ".," or found["rest"] or found[2]:  # No decimal mark looks like this.
            return found["group"]
    mark = grouped[0]["group"]
    if not all(
        _ONE_GROUP.fullmatch(cell) and mark in cell for cell in cells if mark in cell or "." in cell or "," in cell
    ):
        return ""
    unmarked = [abs(to_number(cell)) for cell in cells if mark not in cell and is_number(cell)]
    # 951 and 1.017 are neighbours only if the point separates thousands.
    are_neighbours = len(unmarked) > 2 and median(unmarked) >= 100 and max(unmarked) < 1000
    are_neighbours = are_neighbours and median(abs(to_number(found[0])) for found in grouped) < 10
    if mark == "." and table.guesses.separator == ",":
        return ""
    if are_neighbours or (mark == "." and table.guesses.separator == ";" and _has_decimal_comma(table)):
        table.guesses.doubts.append(
            f"in {column.name!r}, the mark in {grouped[0][0]!r} is taken to separate thousands. If it is a decimal "
            "mark, write the column with four decimals."
        )
        return mark
    return ""


def guess_decimal_mark(table: Table, column: Column, cells: Collection[str]) -> str:
    """Refuse to guess whether 1,234 is near one or near a thousand."""
    commas, points = ([cell for cell in cells if mark in cell and is_number(cell)] for mark in ",.")
    if commas and points:
        doubtful = min(commas, points, key=len)[0]
    elif (
        commas
        and table.guesses.separator != ";"
        and all(map(_ONE_GROUP.fullmatch, commas))
        and not _has_decimal_comma(table)
    ):
        doubtful = commas[0]
    else:
        return "," if commas else "."
    row = next(row for row, cell in enumerate(column.cells) if cell.startswith(doubtful))
    raise InputError(
        f"{table.place(column, row)}: the mark in {column.cells[row]!r} could separate decimals or thousands. "
        "Save the table with one decimal mark and no thousands separator."
    )


def _has_decimal_comma(table: Table) -> bool:
    return any(
        "," in cell and is_number(cell) and not _ONE_GROUP.fullmatch(cell)
        for column in table.columns
        for cell in column.cells
    )
