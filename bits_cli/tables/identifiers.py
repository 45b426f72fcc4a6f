"""Which column holds the IDs."""

import re
from collections.abc import Sequence

from bits_cli.errors import InputError, some_of
from bits_cli.tables.numbers import MISSING_WORDS, is_number
from bits_cli.tables.table import Column, Key, Table, header_word

_AS_GOOD = 0.8  # A column with this share of the best one's known IDs fits too.


def guess_id_column(table: Table, key: Key) -> Column | None:
    """Among columns with a header. None if there are only values."""
    columns = table.columns
    named = [column for column in columns if key.names(column.name)]
    if plink := [column for column in named if header_word(column.name) == "iid"]:
        return plink[0]
    is_numbering = _precedes_ids(columns[0], len(columns))
    by_place = [*columns[1:2], columns[0]] if is_numbering else columns[:1]
    candidates = [column for column in columns if header_word(column.name) != "fid"]
    if fitting := _fitting(candidates, key):
        if is_numbering and len(fitting) > 1:
            fitting = [column for column in fitting if column is not columns[0]]
        return _only_fit(table, fitting, named, by_place[0])
    if not named and (len(columns) == 1 or not _could_be_ids(by_place[0].cells)):
        return by_place[0] if key.known and _could_be_ids(by_place[0].cells) else None
    return (named or by_place)[0]


def _fitting(columns: list[Column], key: Key) -> list[Column]:
    """Those that hold about as many known IDs as any, and of equal ones the first."""
    fits = [len(key.known & set(column.cells)) for column in columns]
    # A few small whole numbers match numeric IDs by chance.
    fits = [
        fit * (key.names(column.name) or _could_be_ids(column.cells)) for fit, column in zip(fits, columns, strict=True)
    ]
    best = [column for column, fit in zip(columns, fits, strict=True) if fit and fit >= _AS_GOOD * max(fits)]
    best.sort(key=lambda column: not key.names(column.name))
    return [column for at, column in enumerate(best) if all(column.cells != other.cells for other in best[:at])]


def _only_fit(table: Table, fitting: list[Column], named: list[Column], usual: Column) -> Column:
    preferred = [column for column in fitting if any(column is other for other in named)] or fitting
    names = some_of(column.name for column in fitting)
    if len(preferred) > 1:
        raise InputError(f"{table.name}: the columns {names} all fit the genotyped IDs. Name one with --id-column.")
    [chosen] = preferred
    if len(fitting) > 1:
        table.guesses.doubts.append(f"{names} all fit the genotyped IDs, and {chosen.name!r} is used. See --id-column.")
    elif chosen is not usual and not any(chosen is other for other in named) and all(map(is_number, chosen.cells)):
        table.guesses.doubts.append(f"only the numbers in {chosen.name!r} fit the genotyped IDs. See --id-column.")
    return chosen


def _could_be_ids(cells: Sequence[str]) -> bool:
    """Names, or whole numbers of which there are many."""
    distinct = {cell for cell in set(cells) if cell.lower() not in MISSING_WORDS}
    if not all(map(is_number, distinct)):
        return True
    are_whole = sum(map(str.isdecimal, distinct)) > 0.9 * len(distinct)
    return are_whole and (len(distinct) == len(cells) or len(distinct) > 10)


def _precedes_ids(first: Column, columns: int) -> bool:
    """PLINK's families, R's row numbers, or the index of pandas."""
    if first.name:
        return header_word(first.name) == "fid"
    return counts_rows(first.cells, 0) or (counts_rows(first.cells, 1) and columns > 2)


def counts_rows(cells: Sequence[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def guess_label_count(columns: list[tuple[str, ...]], key: Key, is_list: bool) -> int:
    """Without a header: 2 for PLINK's FID and IID, 1 for IDs alone, and 0 for a table of values, as GEMMA's are."""
    first, second = (len(key.known & set(column)) for column in [*columns, ()][:2])
    if len(columns) == 1:
        return int(is_list)
    if not is_list and _has_only_values(columns, key, max(first, second)):
        return 0
    if len(columns) == 2 and not is_list:
        return 1
    if not key.known:
        is_family = len(set(columns[0])) < len(set(columns[1])) and _could_be_ids(columns[1])
        return 2 if is_family or not all(is_number(cell) or cell.lower() in MISSING_WORDS for cell in columns[1]) else 1
    return 1 if first > second else 2


def _has_only_values(columns: list[tuple[str, ...]], key: Key, known: int) -> bool:
    rows = len(columns[0])
    if not all(is_number(cell) or cell.lower() in MISSING_WORDS for column in columns[:2] for cell in column):
        return False
    if all(re.fullmatch(r"1(\.0*(e\+0+)?)?", cell) for cell in columns[0]):  # GEMMA's intercept.
        return 2 * known <= rows
    if any(
        all(map(str.isdecimal, column)) and len(set(column)) == rows for column in columns[: 1 + (len(columns) > 2)]
    ):
        return False
    # Replicates repeat their IDs, but then there are more rows than samples.
    return known <= 10 or rows == len(key.known)
