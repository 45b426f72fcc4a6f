"""A table keyed by an ID, still as text, and the record of how it was understood."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence, Set
from dataclasses import dataclass, field

from bits_cli.errors import InputError, some_of

SAMPLE_HEADERS = (
    "iid", "taxa", "taxon", "trait", "phenotype", "sample", "sampleid", "samplename", "id", "line", "genotype",
)  # fmt: skip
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
    role: str = "data"  # TASSEL also has "factor" and "covariate".


@dataclass
class Guesses:
    """All that was guessed about one table. None stands for something that it does not have."""

    encoding: str | None = None
    separator: str | None = None
    header_line: int | None = None
    skipped_lines: dict[int, str] = field(default_factory=dict)  # What each was taken for.
    id_column: str | None = None
    decimal_marks: dict[str, str] = field(default_factory=dict)  # This and the next two are by column.
    missing_codes: dict[str, Counter[str]] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)  # And why.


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

    def select(self, names: Sequence[str], flag: str) -> list[Column]:
        """Each entry is a column's name, or several with commas between them."""
        chosen: list[Column] = []
        for entry in names:
            is_whole = any(same_name(column.name, entry) for column in self.columns)
            for name in [entry] if is_whole else entry.split(","):
                found = [column for column in self.columns if same_name(column.name, name)]
                if not found:
                    available = some_of((column.name for column in self.columns), 20)
                    raise InputError(f"{flag}: {self.name} has no column {name!r}. It has {available or 'only IDs'}.")
                chosen += [column for column in found if not any(column is other for other in chosen)]
        return chosen


def header_word(cell: str) -> str:
    return re.sub(r"[#<>_. ]", "", cell.lower())


def same_name(left: str, right: str) -> bool:
    return unicodedata.normalize("NFC", left.strip()) == unicodedata.normalize("NFC", right.strip())
