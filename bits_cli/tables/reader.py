"""The way in: a file and the known sample IDs give typed, joined columns, with a record of every guess."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bits_cli.arrays import Indices, Mask
from bits_cli.errors import InputError, counted, some_of
from bits_cli.journal import Journal
from bits_cli.options import TableOptions
from bits_cli.runtime.resources import Resources
from bits_cli.tables.files import Fingerprint
from bits_cli.tables.joined import JoinedTable, Reading
from bits_cli.tables.joining import join
from bits_cli.tables.missing import MissingCodes
from bits_cli.tables.parsing import parse_table
from bits_cli.tables.samples import NO_FAMILY, Samples, read_id_list
from bits_cli.tables.sheets import Sheet
from bits_cli.tables.table import Column, Table, same_name
from bits_cli.tables.workbooks import guess_sheet, read_sheets

_SEVERAL = 3  # Unmatched IDs on each side that deserve a warning.


class TableReader:
    """Reads each file once, since it may be a pipe, and joins it to the samples."""

    def __init__(
        self, samples: Samples, options: TableOptions, missing: MissingCodes, resources: Resources, journal: Journal
    ) -> None:
        self.samples, self.missing = samples, missing
        self.fingerprints: list[Fingerprint] = []
        self._options, self._resources, self._journal = options, resources, journal
        self._reading = Reading(options, missing, journal, set())
        self._sheets: dict[Path, list[Sheet]] = {}
        self._tables: list[Table] = []

    def _sheets_of(self, path: Path) -> list[Sheet]:
        if path not in self._sheets:
            self._sheets[path] = read_sheets(path, self._resources)
            self.fingerprints.append(self._sheets[path][0].fingerprint)
        return self._sheets[path]

    def sheet(self, path: Path) -> Sheet:
        return guess_sheet(self._sheets_of(path))

    def read(self, path: Path, prefix: str, columns: Sequence[str] = ()) -> JoinedTable:
        """`prefix` is PHENO or COVAR, and `columns` are those that will be asked for."""
        sheets, title, name = self._sheets_of(path), self._options.sheet, self._options.id_column
        titles = [sheet.title for sheet in sheets if sheet.title]
        if title is not None and any(same_name(title, other) for other in titles):
            self._reading.effective.add("--sheet")
        elif title is not None and titles and prefix == "PHENO":
            raise InputError(f"--sheet: {path} has no sheet {title!r} with a table. It has {some_of(titles, 20)}.")
        sheet = guess_sheet(sheets, self.samples.key().known, title, columns)
        # --id-column is meant for the phenotypes; an .eigenvec beside them has its own header.
        if prefix != "PHENO" and not any(same_name(cell, name or "") for row in sheet.rows[:100] for cell in row.cells):
            name = None
        if name is not None:
            self._reading.effective.add("--id-column")
        table = parse_table(sheet, self.samples.key(name), prefix)
        for line in table.guesses.about_layout():
            self._journal.note(f"{table.name}: {line}")
        self._tables.append(table)
        self._voice_doubts()
        return self.join(table)

    def _voice_doubts(self) -> None:
        for table in self._tables:
            for doubt in table.guesses.doubts:
                self._journal.warn(f"{table.name}: {doubt}")

    def finish(self) -> None:
        """Say how the values were read, and which flags made no difference."""
        self._voice_doubts()
        for name, line in dict.fromkeys(
            (table.name, line) for table in self._tables for line in table.guesses.about_values()
        ):
            self._journal.note(f"{name}: {line}")
        options = self._options
        for flag, is_given, reason in (
            ("--sheet", options.sheet is not None, "no table is a workbook with that sheet"),
            ("--id-column", options.id_column is not None, "no table has that column"),
            ("--loose-ids", options.loose_ids, "no IDs nearly match"),
            (
                "--average-replicates",
                options.average_replicates and not options.adjust_for,
                "no sample has several rows",
            ),
        ):
            if is_given and flag not in self._reading.effective:
                self._journal.warn(f"{flag} has no effect, since {reason}.")
        for token in self._reading.missing.unmet():
            self._journal.warn(f"--missing {token} has no effect: no value that is read is taken for that code.")

    def _find(self, table: Table) -> Indices:
        found, is_loose = join(self.samples, table, self._options.loose_ids, self._journal)
        if is_loose:
            self._reading.effective.add("--loose-ids")
        return found

    def join(self, table: Table) -> JoinedTable:
        samples, journal = self.samples, self._journal
        if table.ids is None or not samples.is_named:
            return self._pair_by_order(table)
        found = self._find(table)
        rows_of_sample = np.bincount(found[found >= 0], minlength=len(samples))
        if not rows_of_sample.any():
            raise InputError(
                f"{table.name} and {samples.source} have no sample in common. The first has the IDs "
                f"{some_of(table.ids)}; the second has {some_of(samples.iids)}. Correct the IDs, or name their "
                "column with --id-column. A matrix whose rows are markers needs --transpose."
            )
        ungenotyped = list(dict.fromkeys(table.ids[row] for row in np.flatnonzero(found < 0).tolist()))
        unlisted = [samples.iids[row] for row in samples.distinct_rows if not rows_of_sample[row]]
        if min(len(ungenotyped), len(unlisted)) >= _SEVERAL:
            journal.warn(
                f"{table.name} has {len(ungenotyped):,} IDs without genotypes ({some_of(ungenotyped, 3)}), and lacks "
                f"{len(unlisted):,} genotyped samples ({some_of(unlisted, 3)}). Check that they are not the same "
                "samples under other names."
            )
        elif table.guesses.encoding and not table.guesses.header_line and found[0] < 0 and len(ungenotyped) == 1:
            journal.warn(
                f"{table.name} is taken to have no header, and line {table.lines[0]} to be the sample "
                f"{table.ids[0]!r}, which has no genotypes. If it is the header, pass --id-column {table.ids[0]}."
            )
        journal.note(
            f"{table.name}: {counted(len(found), 'row')}; {np.count_nonzero(found < 0):,} dropped for having no "
            f"genotypes; {counted(np.count_nonzero(rows_of_sample > 1), 'sample')} on several rows."
        )
        return JoinedTable(table, found, samples, self._reading)

    def _pair_by_order(self, table: Table) -> JoinedTable:
        samples = self.samples
        unnamed = table.name if samples.is_named else samples.source
        fix = "Give it a column of IDs" if samples.is_named else "Name its rows with --samples"
        if len(table.lines) != len(samples):
            hint = "" if samples.is_named else ", or pass --transpose if its rows are markers"
            raise InputError(
                f"{unnamed} has no sample IDs, and rows cannot be paired by order: {table.name} has "
                f"{len(table.lines):,} and {samples.source} has {len(samples):,}. {fix}{hint}."
            )
        ids = list(table.ids or ())
        if samples.has_row_numbers and ids != samples.iids and set(ids) == set(samples.iids):
            raise InputError(
                f"{samples.source} numbers its samples, and {table.name} has those numbers as IDs, in another order. "
                "They may be row numbers or IDs. List the IDs with --samples, in the matrix's order."
            )
        self._journal.warn(
            f"{unnamed} has no sample IDs, so {table.name} and {samples.source} are paired by row order. {fix} "
            "to be safe."
        )
        if table.ids is not None:  # Later tables are joined to these IDs.
            self.samples = Samples.named(table.name, table.ids, table.family_ids)
        return JoinedTable(table, np.arange(len(samples)), self.samples, self._reading)

    def rows_of(self, others: Samples, may_repeat: bool = False) -> Indices:
        """For each sample, its position among the others, or −1. With `may_repeat`, a repeated name gives its first."""
        if not self.samples.is_named:
            raise InputError(f"{self.samples.source} has no sample IDs to look for in {others.source}. Pass --samples.")
        positions = Column("row", [str(row + 1) for row in range(len(others))])
        fids = others.fids if set(others.fids) != {NO_FAMILY} else None
        table = Table(others.source, list(range(1, len(others) + 1)), others.iids, fids, [positions])
        table = table.take(others.distinct_rows)
        plain = TableReader(
            self.samples,
            TableOptions(loose_ids=self._options.loose_ids),
            MissingCodes(),
            self._resources,
            self._journal,
        )
        rows = plain.join(table).column("row", False, others.source)
        self._reading.effective.update(plain._reading.effective)
        found = np.nan_to_num(rows).astype(np.int64)[self.samples.first_rows] - 1
        if not may_repeat:
            others.require_distinct(found[found >= 0], fix="")
        return found

    def listed(self, path: Path) -> Mask:
        if not self.samples.is_named:
            raise InputError(f"{self.samples.source} has no sample IDs to look for in {path}. Pass --samples.")
        table = read_id_list(guess_sheet(self._sheets_of(path), self.samples.key().known), self.samples)
        found = self._find(table)
        if absent := [name for name, sample in zip(table.ids or (), found, strict=True) if sample < 0]:
            self._journal.warn(f"{table.name}: {counted(len(absent), 'ID')} not genotyped: {some_of(absent)}.")
        return np.bincount(found[found >= 0], minlength=len(self.samples))[self.samples.first_rows] > 0
