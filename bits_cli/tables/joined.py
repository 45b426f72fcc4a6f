"""A table's columns, typed and lined up with the genotyped samples."""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from bits_cli.arrays import Array, Floats, Indices, Mask
from bits_cli.errors import InputError, some_of
from bits_cli.journal import Journal
from bits_cli.tables.numbers import MissingCodes
from bits_cli.tables.table import Column, Table
from bits_cli.tables.values import is_numeric, numeric_values


class JoinedTable:
    """A column is typed when it is asked for, so a fault in one that the run does not use stops nothing.

    Numbers are floats, with NaN where a sample has none and the mean where it has several. Categories are
    objects, with an empty string where a sample has none.
    """

    def __init__(
        self, table: Table, sample_of_row: Indices, sample_count: int, missing: MissingCodes, journal: Journal
    ) -> None:
        self.name, self.guesses = table.name, table.guesses
        self._table, self._missing, self._journal = table, missing, journal
        self._rows = np.flatnonzero(sample_of_row >= 0)
        self._samples = sample_of_row[self._rows]
        self.has_row: Mask = np.bincount(self._samples, minlength=sample_count) > 0

    def names(self, entries: Sequence[str], flag: str) -> list[str]:
        return [column.name for column in self._table.select(entries, flag)]

    def traits(self, named: Sequence[str], covariates: Collection[str]) -> dict[str, Floats]:
        columns = self._table.select(named, "--pheno-name") if named else self._guess_traits(covariates)
        if both := [column.name for column in columns if column.name in covariates]:
            raise InputError(f"{some_of(both)} is in both --pheno-name and --covar-name. Choose one.")
        if repeated := [name for name, count in Counter(column.name for column in columns).items() if count > 1]:
            raise InputError(f"{self.name} has several columns called {some_of(repeated)}. Rename them.")
        return {column.name: self._numbers(column) for column in columns}

    def _guess_traits(self, covariates: Collection[str]) -> list[Column]:
        others = [column for column in self._table.columns if column.name not in covariates]
        columns = [column for column in others if column.role == "data" and is_numeric(column, self._missing)]
        if skipped := {column.name: "text or labels" for column in others if column not in columns}:
            self.guesses.left_out |= skipped
            self._journal.announce(f"Note: not taken as traits (text or labels): {some_of(skipped, 20)}.")
        if not columns:
            raise InputError(
                f"{self.name} has no numeric column that is not an ID or a covariate. Check its separators, "
                "or name the traits with --pheno-name."
            )
        return columns

    def covariates(
        self, named: Sequence[str], categorical: Sequence[str], traits: Collection[str]
    ) -> list[tuple[str, Array]]:
        table = self._table
        columns = table.select(named, "--covar-name") or [each for each in table.columns if each.name not in traits]
        if not columns:
            raise InputError(f"{self.name} has no covariate beside its IDs. Check the file.")
        factors = table.select(categorical, "--categorical")
        return [
            (column.name, self._numbers(column) if self._is_quantity(column, factors) else self._categories(column))
            for column in columns
        ]

    def _is_quantity(self, column: Column, factors: list[Column]) -> bool:
        return column.role != "factor" and column not in factors and is_numeric(column, self._missing)

    def column(self, name: str, is_categorical: bool, wanted_by: str) -> Array:
        column = self._table.select([name], wanted_by)[0]
        return self._categories(column) if is_categorical else self._numbers(column)

    def _numbers(self, column: Column) -> Floats:
        values = numeric_values(self._table, column, self._missing, self._journal)[self._rows]
        samples, values = self._samples[~np.isnan(values)], values[~np.isnan(values)]
        counts = np.bincount(samples, minlength=len(self.has_row))
        return np.bincount(samples, values, len(counts)) / np.where(counts, counts, np.nan)

    def _categories(self, column: Column) -> Array:
        levels = np.full(len(self.has_row), "", dtype=object)
        self.guesses.missing_codes[column.name] = Counter(filter(self._missing.matches, column.cells))
        for row, sample in zip(self._rows.tolist(), self._samples, strict=True):
            cell = column.cells[row]
            if cell in self.guesses.missing_codes[column.name]:
                continue
            if levels[sample] not in ("", cell):
                raise InputError(
                    f"{self._table.place(column, row)}: replicates of one sample are in the categories "
                    f"{levels[sample]!r} and {cell!r}. Leave this covariate out."
                )
            levels[sample] = cell
        return levels
