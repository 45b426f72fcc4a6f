"""Which lines of a sheet are the header, which are data, and which are neither."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from bits_cli.tables.numbers import MISSING_WORDS, is_number, looks_numeric
from bits_cli.tables.sheets import COMMENT_STARTS, Row
from bits_cli.tables.table import Key, header_word

_TASSEL_TAGS = {"<phenotype>", "<covariate>", "<numeric>", "<data>", "<factor>"}
_TASSEL_ROLES = {"taxa", "factor", "data", "covariate"}
_SEARCHED = 100  # Rows among which a header is looked for.


@dataclass(frozen=True)
class Annotations:
    rows: list[Row]  # The others.
    roles: list[str]  # TASSEL's, for each column.
    skipped: dict[int, str]


def guess_annotations(rows: list[Row]) -> Annotations:
    found, follows_tag = Annotations([], [], {}), False
    for row in rows:
        first, rest = row.cells[0], row.cells[1:]
        is_top = not found.rows
        if is_top and first == "#" and rest and _heads_plink_ids(rest[0]):
            found.rows.append(Row(row.line, rest))
        elif (first == "#" or first.startswith(COMMENT_STARTS)) and not (is_top and _heads_plink_ids(first)):
            found.skipped[row.line] = "a comment"
        elif first.lower() in _TASSEL_TAGS and not any(rest):
            found.skipped[row.line], follows_tag = "a TASSEL tag", True
        elif follows_tag and is_top and not found.roles and set(filter(None, row.cells)) <= _TASSEL_ROLES:
            found.skipped[row.line] = "TASSEL's column types"
            found.roles.extend(row.cells)
        else:
            found.rows.append(row)
    return found


def _heads_plink_ids(cell: str) -> bool:
    return header_word(cell) in ("fid", "iid")


def guess_width(rows: list[Row]) -> int:
    """Judged at the end, which is furthest from any titles."""
    return Counter(len(row.cells) for row in rows[-200:][::-1]).most_common(1)[0][0]


def guess_header(rows: list[Row], key: Key, width: int) -> tuple[Row | None, list[Row]]:
    """The header and the body. Titles may precede the header, so it is looked for just above the data."""
    top = _Top(rows, key, width)
    for rule in (top.header_that_names_ids, top.header_above_data, top.header_of_words, top.header_of_one_column):
        if (position := rule()) is not None:
            return rows[position], rows[position + 1 :]
    return None, rows[top.first_data or 0 :] if width > 1 else rows


class _Top:
    """The first rows of a sheet. Each rule gives the header's position, or None if it does not apply."""

    def __init__(self, rows: list[Row], key: Key, width: int) -> None:
        self._rows, self._key, self._width = rows, key, width
        # A title of as many words as there are columns can pass for data, but not for IDs that are known.
        first_known = self._first(self._has_known_id)
        above_known = rows[: _SEARCHED if first_known is None else first_known + 1]
        self._named = [at for at, row in enumerate(above_known) if self._names_ids(row)]
        self.first_data = self._first(self._is_data, self._named[0] if self._named else 0)

    def header_that_names_ids(self) -> int | None:
        return max((at for at in self._named if self.first_data is None or at < self.first_data), default=None)

    def header_above_data(self) -> int | None:
        if not self.first_data or self._width == 1:
            return None
        row = self._rows[self.first_data - 1]
        is_title = not self._fits(row) or (row.filled < 2 and self._width > 2)
        is_short = len(row.cells) < self._width and not _has_row_names(self._rows[self.first_data :])
        return None if is_title or is_short else self.first_data - 1

    def header_of_words(self) -> int | None:
        """Where no row looks like data, the table has only text."""
        return 0 if self.first_data is None and self._width > 1 else None

    def header_of_one_column(self) -> int | None:
        first, *others = (row.cells[0] for row in self._rows)
        if self._width > 1 or self.first_data != 1 or self._key.known or is_number(first):
            return None
        return 0 if all(is_number(cell) or cell.lower() in MISSING_WORDS for cell in others) else None

    def _first(self, test: Callable[[Row], bool], start: int = 0) -> int | None:
        return next((at for at, row in enumerate(self._rows[start:_SEARCHED], start) if test(row)), None)

    def _fits(self, row: Row) -> bool:
        return len(row.cells) >= self._width - 1 and row.filled <= self._width + 1

    def _has_known_id(self, row: Row) -> bool:
        return not self._key.known.isdisjoint(row.cells[:2])

    def _names_ids(self, row: Row) -> bool:
        return self._fits(row) and any(map(self._key.names, row.cells)) and row.cells[0] not in self._key.known

    def _is_data(self, row: Row) -> bool:
        values = row.cells[1:] if self._width > 1 else row.cells
        has_value = any(looks_numeric(cell) or (cell and cell.lower() in MISSING_WORDS) for cell in values)
        is_whole = len(row.cells) == self._width and bool(row.cells[0])
        return (self._has_known_id(row) or (is_whole and has_value)) and not self._names_ids(row)


def _has_row_names(body: list[Row]) -> bool:
    return len({row.cells[0] for row in body}) == len(body) or not body[0].cells[-1]
