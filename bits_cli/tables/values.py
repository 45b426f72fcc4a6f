"""Turning a table's column into numbers or categories."""

import re
from collections import Counter

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.errors import InputError, counted
from bits_cli.journal import Journal
from bits_cli.tables.numbers import MissingCodes, is_number, looks_numeric, to_number
from bits_cli.tables.table import Column, Table

_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_numeric(column: Column, missing: MissingCodes) -> bool:
    """Whether the column is meant as numbers, even if some cells are not."""
    counts = Counter(cell for cell in column.cells if not missing.is_word(cell))
    numeric = [count for cell, count in counts.items() if looks_numeric(cell)]
    return 2 * sum(numeric) >= counts.total() or 2 * len(numeric) >= len(counts)


def numeric_values(table: Table, column: Column, missing: MissingCodes, journal: Journal) -> Floats:
    values = np.array([to_number(cell) for cell in column.cells])
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if not missing.is_word(column.cells[row]):
            raise InputError(
                f"{table.place(column, row)}: {column.cells[row][:60]!r} is not a finite number. Correct it, "
                "or name it with --missing. A covariate of categories can be named with --categorical."
            )
    table.guesses.decimal_marks[column.name] = guess_decimal_mark(table, column)
    table.guesses.missing_codes[column.name] = guess_missing_codes(column, values, missing)
    real = values[~missing.among(values) & ~np.isnan(values)]
    for code in missing.numbers:
        if count := np.count_nonzero(values == code):
            where = f"{table.name}, column {column.name!r}"
            journal.note(f"{where}: {counted(count, 'value')} of {code:g} taken as missing.")
            if _lies_near(code, real):
                journal.warn(
                    f"{where}: {counted(count, 'value')} of {code:g} taken as missing, though real values lie "
                    f"near it ({real.min():g} to {real.max():g}). To keep them, pass --missing NA."
                )
    values[missing.among(values)] = np.nan
    return values


def guess_missing_codes(column: Column, values: Floats, missing: MissingCodes) -> Counter[str]:
    return Counter(column.cells[row] for row in np.flatnonzero(np.isnan(values) | missing.among(values)).tolist())


def _lies_near(code: float, real: Floats) -> bool:
    same_side = real[np.sign(real) == np.sign(code)]
    return len(same_side) > 0 and bool(np.abs(same_side - code).min() <= real.std())


def guess_decimal_mark(table: Table, column: Column) -> str:
    """Refuse to guess whether 1,234 is near one or near a thousand."""
    commas = [row for row, cell in enumerate(column.cells) if "," in cell and is_number(cell)]
    points = [row for row, cell in enumerate(column.cells) if "." in cell and is_number(cell)]
    if commas and points:
        row = min(commas, points, key=len)[0]
    elif commas and table.guesses.separator != ";" and not _has_decimal_comma(table):
        row = commas[0]
    elif (
        points
        and table.guesses.separator == ";"
        and all(_COULD_BE_THOUSANDS.fullmatch(column.cells[row]) for row in points)
        and _has_decimal_comma(table)
    ):
        row = points[0]
    else:
        return "," if commas else "."
    raise InputError(
        f"{table.place(column, row)}: the mark in {column.cells[row]!r} could separate decimals or thousands. "
        "Save the table with one decimal mark and no thousands separator."
    )


def _has_decimal_comma(table: Table) -> bool:
    return any(
        "," in cell and is_number(cell) and not _COULD_BE_THOUSANDS.fullmatch(cell)
        for column in table.columns
        for cell in column.cells
    )
