"""A table's columns, typed and lined up with the genotyped samples."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from bits_cli.arrays import Array, Floats, Indices, Mask
from bits_cli.errors import InputError, counted, some_of
from bits_cli.journal import Journal
from bits_cli.options import TableOptions
from bits_cli.tables.adjustments import adjusted_columns, factor_of, guess_measurements
from bits_cli.tables.missing import MissingCodes, could_be_slips
from bits_cli.tables.replicates import Replicates
from bits_cli.tables.roles import guess_long_format, guess_traits, is_design, is_key
from bits_cli.tables.samples import Samples
from bits_cli.tables.table import PEDIGREE, Column, Table
from bits_cli.tables.values import DATES, NUMBERS, guess_kind, numeric_values, trait_values


@dataclass(frozen=True)
class Reading:
    """What all the tables of a run are read with."""

    options: TableOptions
    missing: MissingCodes
    journal: Journal
    effective: set[str]  # The flags that have made a difference so far.


class JoinedTable:
    """A column is typed when it is asked for, so a fault in one that the run does not use stops nothing.

    Numbers are floats, with NaN where a sample has none and the mean where it has several. Categories are
    objects, with an empty string where a sample has none.
    """

    def __init__(
        self,
        table: Table,
        sample_of_row: Indices,
        samples: Samples,
        reading: Reading,
        row_weights: Floats | None = None,
    ) -> None:
        self.name, self.guesses = table.name, table.guesses
        self._row_weights = np.ones(len(sample_of_row)) if row_weights is None else row_weights
        self.weights: dict[str, Floats] = {}  # For each trait that has been read: the total of each sample's rows.
        self._table, self._sample_of_row, self._samples, self._reading = table, sample_of_row, samples, reading
        self._options, self._journal = reading.options, reading.journal
        rows_of_sample = np.bincount(sample_of_row[sample_of_row >= 0], minlength=len(samples))
        self.has_row: Mask = rows_of_sample > 0
        self._repeated = np.flatnonzero(rows_of_sample > 1)
        self._for_covariates = reading.missing.where_real([0], reading.options.missing_covar)

    @property
    def has_replicates(self) -> bool:
        return len(self._repeated) > 0

    def weighted_by(self, name: str) -> "JoinedTable":
        """The table without that column, and with its numbers as the weights of the rows."""
        table, [column, *others] = self._table, self._table.select([name], "--weights")
        if others:
            raise InputError(f"{self.name} has several columns called {name!r}. Rename them.")
        weights = numeric_values(table, column, self._for_covariates, self._journal)
        if len(negative := np.flatnonzero(weights < 0)):
            raise InputError(f"{table.place(column, negative[0])}: a weight cannot be negative. Correct it.")
        rest = replace(table, columns=[each for each in table.columns if each is not column])
        return JoinedTable(rest, self._sample_of_row, self._samples, self._reading, weights)

    def _long_format(self) -> tuple[Column, Column] | None:
        options, missing = self._options, self._reading.missing
        return guess_long_format(
            self._table, options.trait_column, options.value_column, len(self._repeated) > 0, missing
        )

    def trait_columns(self) -> list[str]:
        """Those that the flags set aside for the traits."""
        if long := self._long_format():
            return [column.name for column in long]
        return [column.name for column in self._table.select(self._options.pheno_name, "--pheno-name")]

    def traits(self, covariates: Collection[str]) -> dict[str, Floats]:
        table, named, missing = self._table, self._options.pheno_name, self._reading.missing
        if long := self._long_format():
            parts = self._split(*long)
        else:
            taken = {*covariates, *(each.name for entry in adjusted_columns(table, self._options) for each in entry)}
            columns = table.select(named, "--pheno-name") or guess_traits(table, taken, missing, self._journal)
            parts = [(self, column) for column in columns]
        names = [column.name for _, column in parts]
        if both := [name for name in names if name in covariates]:
            raise InputError(f"{some_of(both)} is in both --pheno-name and --covar-name. Choose one.")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"{self.name} has several columns called {some_of(repeated)}. Rename them.")
        # `--missing 0` is for PLINK's 1/2 traits. Beside one of those, another trait's zeros may well be real.
        is_plink = [{"1", "2"} <= set(column.cells) and len(set(column.cells)) < 6 for _, column in parts]
        others = missing.where_real([0]) if any(is_plink) else missing
        for _, column in compress(parts, is_plink) if 0 in missing.given else ():
            zeros, ones, twos = map(column.cells.count, "012")
            if could_be_slips(zeros, ones, twos):
                self._journal.warn(
                    f"{self.name}, column {column.name!r}: --missing 0 drops {zeros:,} values, and leaves {ones:,} of "
                    f"1 and {twos:,} of 2. If 0 is a real value and the rarer code a slip, correct that."
                )
        self._journal.note(f"{self.name}: the traits are {some_of(names, 30)}.")
        measured = guess_measurements(table, self._options, self._for_covariates, self._journal)
        set_aside = {*names, *(each.name for each in long or ())}
        traits = {}
        for (part, column), own in zip(parts, is_plink, strict=True):
            found = part._trait(column, missing if own else others, set_aside, measured)
            traits[column.name], self.weights[column.name] = found
        return traits

    def _split(self, names: Column, values: Column) -> list[tuple["JoinedTable", Column]]:
        """A table of its own for each trait of a long table."""
        rows_of = defaultdict(list)
        for row, name in enumerate(names.cells):
            if not name and not self._reading.missing.is_word(values.cells[row]):
                raise InputError(f"{self._table.place(names, row)}: the value has no trait. Name it in every row.")
            rows_of[name].append(row)
        rows_of.pop("", None)
        self._journal.announce(
            f"Note: {self.name} is long: {names.name!r} names the traits, {values.name!r} has values."
        )
        self._reading.effective.update(("--trait-column", "--value-column"))
        wide = [Column(name, [values.cells[row] for row in rows]) for name, rows in rows_of.items()]
        as_wide, missing = replace(self._table, columns=wide), self._reading.missing
        chosen = as_wide.select(self._options.pheno_name, "--pheno-name") or guess_traits(
            as_wide, (), missing, self._journal
        )
        return [(self._take(rows_of[column.name]), column) for column in chosen]

    def _take(self, rows: list[int]) -> "JoinedTable":
        table, samples = self._table.take(rows), self._sample_of_row[rows]
        return JoinedTable(table, samples, self._samples, self._reading, self._row_weights[rows])

    def _trait(
        self, column: Column, missing: MissingCodes, traits: Collection[str], measured: Collection[str]
    ) -> tuple[Floats, Floats]:
        """Each sample's mean, and its weight."""
        table, journal, count = self._table, self._journal, len(self._samples)
        self._require_leave_to_average(traits)
        values, has_weight = trait_values(table, column, missing, journal), self._row_weights > 0
        if lost := np.count_nonzero(~np.isnan(values) & ~has_weight & (self._sample_of_row >= 0)):
            journal.warn(f"{self.name}, column {column.name!r}: {counted(lost, 'row')} left out, with no weight or 0.")
        replicates = self._replicates(column, np.where(has_weight, values, np.nan), self._row_weights)
        if entries := adjusted_columns(table, self._options):
            factors = [factor_of(table, entry, measured, self._for_covariates, journal) for entry in entries]
            return replicates.adjusted_means(factors, journal), replicates.totals(factors)[:count]
        if len(self._repeated):
            varying = self._varying(traits)
            replicates.check_averaging(
                [factor_of(table, [each], (), self._for_covariates, journal) for each in varying],
                self._could_name_traits(varying),
                journal,
            )
        return replicates.plain_means(), replicates.totals()[:count]

    def _could_name_traits(self, columns: Sequence[Column]) -> list[str]:
        missing = self._reading.missing
        return [each.name for each in columns if not is_design(each) and guess_kind(each, missing) != DATES]

    def _varying(self, traits: Collection[str]) -> list[Column]:
        """The columns of labels in which a sample's rows differ."""
        samples = self._sample_of_row.tolist()
        return [
            column
            for column in self._table.columns
            if column.name not in traits or is_design(column)
            if 2 * len(set(column.cells)) <= len(samples)
            if is_design(column) or guess_kind(column, self._reading.missing) != NUMBERS
            if len({pair for pair in zip(samples, column.cells, strict=True) if pair[0] >= 0}) > self.has_row.sum()
        ]

    def _require_leave_to_average(self, traits: Collection[str] = ()) -> None:
        if not len(self._repeated):
            return
        self._reading.effective.add("--average-replicates")
        if not self._options.average_replicates:
            rows, varying = np.flatnonzero(self._sample_of_row == self._repeated[0])[:5], self._varying(traits)
            or_long = ", or use --trait-column instead if it is what was measured"
            differences = (
                f" They differ in {some_of(each.name for each in varying)}: add --adjust-for if that is where they "
                f"were measured{or_long * bool(self._could_name_traits(varying))}."
            )
            raise InputError(
                f"{self.name}: the sample {self._samples.iids[self._repeated[0]]!r} is on several rows (lines "
                f"{', '.join(str(self._table.lines[row]) for row in rows)}); {counted(len(self._repeated), 'sample')} "
                f"repeated in all. If they are replicates, pass --average-replicates.{differences * bool(varying)}"
            )

    def _replicates(self, column: Column, values: Floats, weights: Floats) -> Replicates:
        lines, ids = self._sample_of_row.copy(), self._table.ids or ()
        others: dict[str, int] = {}
        for row in np.flatnonzero(lines < 0).tolist():
            lines[row] = len(self._samples) + others.setdefault(ids[row], len(others))
        where = f"{self.name}, column {column.name!r}"
        return Replicates(where, values, lines, [*self._samples.iids, *others], len(self._samples), weights)

    def has(self, name: str) -> bool:
        return self._table.has(name)

    def covariates(
        self, named: Sequence[str], categorical: Sequence[str], traits: Collection[str]
    ) -> list[tuple[str, Array]]:
        """Without names: every column that is not among the traits."""
        table = self._table
        columns = table.select(named, "--covar-name")
        columns = columns or [each for each in table.columns if each.name not in traits and each.role != PEDIGREE]
        if not columns:
            raise InputError(f"{self.name} has no covariate beside its IDs. Check the file.")
        factors = [column.name for column in table.select(categorical, "--categorical")]

        def is_quantity(column: Column) -> bool:
            is_factor = column.role == "factor" or column.name in factors
            return not is_factor and guess_kind(column, self._for_covariates) == NUMBERS

        if keys := [column.name for column in columns if is_key(column) and is_quantity(column)]:
            self._journal.warn(
                f"{self.name}: taken as quantities, though they look like database keys: {some_of(keys)}. Name them "
                "with --categorical, or choose others with --covar-name."
            )
        return [(column.name, self._covariate(column, not is_quantity(column))) for column in columns]

    def column(self, name: str, is_categorical: bool, wanted_by: str) -> Array:
        return self._covariate(self._table.select([name], wanted_by)[0], is_categorical)

    def _covariate(self, column: Column, is_categorical: bool) -> Array:
        if len(self._repeated) and not (self.has(self._options.trait_column or "\0") or self._is_long()):
            self._require_leave_to_average()
        if is_categorical:
            return self._categories(column)
        values = numeric_values(self._table, column, self._for_covariates, self._journal)
        return self._replicates(column, values, np.ones(len(values))).plain_means()

    def _is_long(self) -> bool:
        return guess_long_format(self._table, None, None, True, self._reading.missing) is not None

    def _categories(self, column: Column) -> Array:
        levels = np.full(len(self.has_row), "", dtype=object)
        counts = Counter(column.cells)
        absent = Counter({cell: count for cell, count in counts.items() if self._for_covariates.matches(cell)})
        self.guesses.missing_codes[column.name] = absent
        for row, (sample, cell) in enumerate(zip(self._sample_of_row.tolist(), column.cells, strict=True)):
            if sample < 0 or cell in absent:
                continue
            if levels[sample] not in ("", cell):
                raise InputError(
                    f"{self._table.place(column, row)}: replicates of one sample are in the categories "
                    f"{levels[sample]!r} and {cell!r}. Name it with --adjust-for, and not as a covariate."
                )
            levels[sample] = cell
        return levels
