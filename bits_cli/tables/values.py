"""Turning a table's column into numbers."""

import re
from collections import Counter

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.errors import InputError, counted
from bits_cli.journal import Journal
from bits_cli.tables.dates import guess_dates
from bits_cli.tables.missing import MissingCodes, lies_near
from bits_cli.tables.notation import guess_notation
from bits_cli.tables.numbers import looks_numeric
from bits_cli.tables.table import Column, Table

NUMBERS, DATES, TWO_WORDS, TEXT = "numbers", "dates", "two words", "text"
_CASES = {"case", "true", "t", "yes", "y", "affected", "diseased", "sick", "positive", "pos", "present", "dead"}
_CONTROLS = {"control", "false", "no", "n", "unaffected", "healthy", "normal", "negative", "neg", "absent", "alive"}


def _known_cells(column: Column, missing: MissingCodes) -> Counter[str]:
    return Counter({cell: count for cell, count in Counter(column.cells).items() if not missing.is_word(cell)})


def _without_codes(cells: Counter[str], missing: MissingCodes) -> list[str]:
    return [cell for cell in cells if len(cell) > 6 or not missing.matches(cell)]


def guess_kind(column: Column, missing: MissingCodes) -> str:
    """What the column is meant to hold, even if some cells do not."""
    counts = _known_cells(column, missing)
    real = _without_codes(counts, missing)
    if guess_dates(real) and not all(map(str.isdecimal, real)):
        return DATES
    numeric = [count for cell, count in counts.items() if looks_numeric(cell)]
    if len({cell.casefold() for cell in real}) == 2 and not any(map(looks_numeric, real)):
        return TWO_WORDS
    return NUMBERS if 2 * sum(numeric) >= counts.total() or 2 * len(numeric) >= len(counts) else TEXT


def numeric_values(table: Table, column: Column, missing: MissingCodes, journal: Journal) -> Floats:
    cells, guesses = _known_cells(column, missing), table.guesses
    real = _without_codes(cells, missing)
    notation = guess_notation(table, column, real)
    value_of = {cell: notation.read(cell) for cell in cells} | _as_days(table, column, real, journal)
    for cell, value in value_of.items():
        if np.isnan(value):
            raise InputError(f"{table.place(column, column.cells.index(cell))}: {_fault_of(cell)}")
    guesses.decimal_marks[column.name] = notation.decimal_mark
    if str(notation):
        guesses.notations[column.name] = str(notation)
    values = np.array([value_of.get(cell, np.nan) for cell in column.cells])
    for code in guess_missing_codes(f"{table.name}, column {column.name!r}", values, missing, journal):
        values[values == code] = np.nan
    guesses.missing_codes[column.name] = Counter(column.cells[row] for row in np.flatnonzero(np.isnan(values)).tolist())
    return values


def _fault_of(cell: str) -> str:
    if re.match(r"[<>≤≥]", cell) or cell.upper() in ("LOD", "BDL", "BLQ"):
        return (
            f"{cell[:60]!r} lies beyond a limit of detection, and has no one value. Leaving such samples out would "
            "bias the trait, so write a number for them, such as half of a lower limit."
        )
    if any(map(str.isdigit, cell)) and not cell.startswith("#"):  # #DIV/0! is no number.
        return f"{cell[:60]!r} is not a finite number, written as the column's others are. Correct it."
    return (
        f"{cell[:60]!r} is not a finite number. Correct it, or name it with --missing if it means that there is none. "
        "A covariate of categories can be named with --categorical."
    )


def _as_days(table: Table, column: Column, cells: list[str], journal: Journal) -> dict[str, float]:
    readings = guess_dates(cells)
    if len(readings) > 1 and readings[0] != readings[1]:
        raise InputError(
            f"{table.name}, column {column.name!r}: in dates such as {cells[0]!r}, the day could be first or second. "
            "Write them as 2021-07-04."
        )
    if readings:
        table.guesses.notations[column.name] = "dates, as days since 1970-01-01"
        journal.announce(f"Note: {table.name}, column {column.name!r} holds dates, which are read as days since 1970.")
    return readings[0] if readings else {}


def guess_missing_codes(where: str, values: Floats, missing: MissingCodes, journal: Journal) -> list[float]:
    real, codes = values[~np.isin(values, [*missing.numbers, *missing.if_far]) & ~np.isnan(values)], []
    for code in sorted(missing.numbers | missing.if_far):
        if not (count := np.count_nonzero(values == code)):
            continue
        these, is_near = f"{counted(count, 'value')} of {code:g}", lies_near(code, real)
        if is_near and code in missing.if_far:
            journal.note(f"{where}: {these} kept, since real values lie near.")
            continue
        codes.append(code)
        missing.met.add(code)
        journal.note(f"{where}: {these} taken as missing.")
        # A value that is far commoner than any other is a code, however near it lies.
        is_spike = count > 3 * np.unique(real, return_counts=True)[1].max(initial=0) + 2
        if is_near and not is_spike and (code or set(real.tolist()) != {1, 2}):
            advice = "If it is a code only in the genotypes or covariates, use --missing-genotype or --missing-covar."
            journal.warn(
                f"{where}: {these} taken as missing, though real values lie near it ({real.min():g} to "
                f"{real.max():g}). {advice if code in missing.given else 'To keep them, pass --missing NA.'}"
            )
    return codes


def two_word_values(table: Table, column: Column, missing: MissingCodes, journal: Journal) -> Floats:
    """1 for the word that means a case; if neither does, for the later in the alphabet."""
    words = {cell.casefold(): cell for cell in _without_codes(_known_cells(column, missing), missing)}
    zero, one = sorted(words, key=lambda word: ((word in _CASES) - (word in _CONTROLS), word))
    coding = table.guesses.notations[column.name] = f"{words[one]!r} is 1 and {words[zero]!r} is 0"
    journal.announce(f"Note: in {column.name!r}, {coding}.")
    return np.array([{zero: 0.0, one: 1.0}.get(cell.casefold(), np.nan) for cell in column.cells])
