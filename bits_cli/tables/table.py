"""A table keyed by an ID, still as text, and the record of how it was understood."""

import re
import unicodedata
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

from bits_cli.errors import InputError, some_of
from bits_cli.tables.guesses import Guesses

SAMPLE_HEADERS = (
    "iid", "taxa", "taxon", "trait", "phenotype", "sample", "sampleid", "samplename", "id", "line", "genotype",
)  # fmt: skip
LABEL, PEDIGREE = "label", "pedigree"
MARKER_HEADERS = ("snp", "snpid", "rs", "rsid", "marker", "markerid", "id", "variant", "variantid", "name")


@dataclass(frozen=True)
class Key:
    """What the rows of a table are about."""

    headers: tuple[str, ...]
    known: Set[str] = frozenset()
    column: str | None = None  # Named by the user.

    def names(self, cell: str) -> bool:
        if self.column is not None and same_name(cell, self.column):
            return True
        # TASSEL's <Trait> heads the IDs, but a plain `trait` or `phenotype` heads values.
        return header_word(cell) in self.headers and (header_word(cell) not in ("trait", "phenotype") or "<" in cell)


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[str]
    role: str = "data"  # TASSEL also has "factor" and "covariate"; and there are LABEL and PEDIGREE.


@dataclass(frozen=True)
class Table:
    name: str
    lines: list[int]
    ids: Sequence[str] | None  # None if the table has only values.
    family_ids: Sequence[str] | None = None
    columns: list[Column] = field(default_factory=list)
    guesses: Guesses = field(default_factory=Guesses)

    def place(self, column: Column, row: int) -> str:
        return f"{self.name}, line {self.lines[row]}, column {column.name!r}"

    def take(self, rows: Sequence[int]) -> "Table":
        def chosen(cells: Sequence[Any] | None) -> Any:
            return None if cells is None else [cells[row] for row in rows]

        columns = [replace(column, cells=chosen(column.cells)) for column in self.columns]
        return Table(self.name, chosen(self.lines), chosen(self.ids), chosen(self.family_ids), columns, self.guesses)

    def has(self, name: str) -> bool:
        return any(same_name(column.name, name) for column in self.columns)

    def select(self, names: Sequence[str], flag: str) -> list[Column]:
        chosen: list[Column] = []
        for name in split_names(names, self.has):
            found = [column for column in self.columns if same_name(column.name, name)]
            if not found:
                available = some_of((column.name for column in self.columns), 20)
                raise InputError(f"{flag}: {self.name} has no column {name!r}. It has {available or 'only IDs'}.")
            chosen += [column for column in found if not any(column is other for other in chosen)]
        return chosen


def split_names(entries: Sequence[str], is_known: Callable[[str], bool]) -> list[str]:
    """Each entry is a known name, which may hold commas, or several with commas between them."""
    return [name for entry in entries for name in ([entry] if is_known(entry) else entry.split(","))]


def header_word(cell: str) -> str:
    return re.sub(r"[#<>_. ]", "", cell.lower())


def same_name(left: str, right: str) -> bool:
    return unicodedata.normalize("NFC", left.strip()) == unicodedata.normalize("NFC", right.strip())
