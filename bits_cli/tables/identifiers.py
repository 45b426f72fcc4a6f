"""Which column holds the IDs."""

import re
from collections.abc import Sequence

from bits_cli.tables.numbers import MISSING_WORDS, is_number
from bits_cli.tables.table import Column, Key, header_word


def guess_id_column(columns: list[Column], key: Key) -> Column | None:
    """Among columns with a header. None if there are only values."""

    def matches(column: Column) -> int:
        return len(key.known & set(column.cells))

    named = [column for column in columns if key.names(column.name)]
    if plink := [column for column in named if header_word(column.name) == "iid"]:
        return plink[0]
    if len(columns) == 1 and not named and not key.known:
        return None
    by_place = [*columns[1:2], columns[0]] if _precedes_ids(columns[0], len(columns)) else columns[:1]
    if not key.known:
        return (named or by_place)[0]
    # `genotype` or `line` can also head a grouping, so a named column must hold some known ID.
    return max([column for column in named if matches(column)] or by_place + named, key=matches)


def _precedes_ids(first: Column, columns: int) -> bool:
    """PLINK's families, R's row numbers, or the index of pandas."""
    if first.name:
        return header_word(first.name) == "fid"
    return _counts_rows(first.cells, 0) or (_counts_rows(first.cells, 1) and columns > 2)


def _counts_rows(cells: Sequence[str], start: int) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def guess_label_count(columns: list[tuple[str, ...]], key: Key, is_list: bool) -> int:
    """Without a header: 2 for PLINK's FID and IID, 1 for IDs alone, and 0 for a table of values."""
    first, second = (len(key.known & set(column)) for column in [*columns, ()][:2])
    if len(columns) == 1:
        return int(is_list)
    if not is_list and _is_gemma_covariates(columns, second):
        return 0
    if len(columns) == 2 and not is_list:
        return 1
    if not key.known:
        return 1 if all(is_number(cell) or cell.lower() in MISSING_WORDS for cell in columns[1]) else 2
    return 1 if first > second else 2


def _is_gemma_covariates(columns: list[tuple[str, ...]], known_in_second: int) -> bool:
    """They have no IDs, and start with the intercept."""
    is_intercept = all(re.fullmatch(r"1(\.0*(e\+0+)?)?", cell) for cell in columns[0])
    return is_intercept and 2 * known_in_second <= len(columns[0]) and all(map(is_number, columns[1]))
