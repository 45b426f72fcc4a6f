"""The way in: a file and the known sample IDs give typed, joined columns, with a record of every guess."""

from pathlib import Path

import numpy as np

from bits_cli.arrays import Indices, Mask
from bits_cli.errors import InputError, counted, some_of
from bits_cli.journal import Journal
from bits_cli.options import TableOptions
from bits_cli.tables.files import Fingerprint
from bits_cli.tables.joined import JoinedTable
from bits_cli.tables.joining import join
from bits_cli.tables.numbers import MissingCodes
from bits_cli.tables.parsing import parse_table
from bits_cli.tables.samples import NO_FAMILY, Samples, read_id_list
from bits_cli.tables.sheets import Sheet, read_sheet
from bits_cli.tables.table import Column, Table, same_name


class TableReader:
    """Reads each file once, since it may be a pipe, and joins it to the samples."""

    def __init__(self, samples: Samples, options: TableOptions, journal: Journal) -> None:
        self.samples = samples
        self.fingerprints: list[Fingerprint] = []
        self._options, self._journal = options, journal
        self._missing = MissingCodes(options.missing)
        self._sheets: dict[Path, Sheet] = {}

    def sheet(self, path: Path) -> Sheet:
        if path not in self._sheets:
            self._sheets[path] = read_sheet(path)
            self.fingerprints.append(self._sheets[path].fingerprint)
        return self._sheets[path]

    def read(self, path: Path, prefix: str) -> JoinedTable:
        sheet, name = self.sheet(path), self._options.id_column
        # --id-column is meant for the phenotypes; an .eigenvec beside them has its own header.
        if prefix != "PHENO" and not any(same_name(cell, name or "") for row in sheet.rows[:100] for cell in row.cells):
            name = None
        return self.join(parse_table(sheet, self.samples.key(name), prefix))

    def join(self, table: Table) -> JoinedTable:
        samples, journal = self.samples, self._journal
        if table.ids is None or not samples.is_named:
            return self._pair_by_order(table)
        found = join(samples, table, self._options.loose_ids, journal)
        matched = found[found >= 0]
        if not len(matched):
            raise InputError(
                f"{table.name} and {samples.source} have no sample in common. The first has the IDs "
                f"{some_of(table.ids)}; the second has {some_of(samples.iids)}. "
                "Correct the IDs, or name their column with --id-column."
            )
        repeated = np.flatnonzero(np.bincount(matched) > 1)
        if len(repeated) and not self._options.average_replicates:
            lines = ", ".join(str(table.lines[row]) for row in np.flatnonzero(found == repeated[0])[:5])
            raise InputError(
                f"{table.name}: the sample {samples.iids[repeated[0]]!r} is on several rows (lines {lines}); "
                f"{counted(len(repeated), 'sample')} repeated in all. Pass --average-replicates to use the means."
            )
        journal.note(
            f"{table.name}: {counted(len(found), 'row')}; {len(found) - len(matched):,} dropped for having no "
            f"genotypes; {counted(len(repeated), 'sample')} averaged over replicates."
        )
        return JoinedTable(table, found, len(samples), self._missing, self._journal)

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
        self._journal.warn(
            f"{unnamed} has no sample IDs, so {table.name} and {samples.source} are paired by row order. {fix} "
            "to be safe."
        )
        if table.ids is not None:  # Later tables are joined to these IDs.
            self.samples = Samples.named(table.name, table.ids, table.family_ids)
        return JoinedTable(table, np.arange(len(samples)), len(samples), self._missing, self._journal)

    def rows_of(self, others: Samples) -> Indices:
        """For each sample, its position among the others, or −1."""
        if not self.samples.is_named:
            raise InputError(f"{self.samples.source} has no sample IDs to look for in {others.source}. Pass --samples.")
        positions = Column("row", [str(row) for row in range(len(others))])
        fids = others.fids if set(others.fids) != {NO_FAMILY} else None
        table = Table(others.source, list(range(1, len(others) + 1)), others.iids, fids, [positions])
        return np.nan_to_num(self.join(table).column("row", False, others.source), nan=-1).astype(np.int64)

    def listed(self, path: Path) -> Mask:
        if not self.samples.is_named:
            raise InputError(f"{self.samples.source} has no sample IDs to look for in {path}. Pass --samples.")
        table = read_id_list(self.sheet(path), self.samples)
        found = join(self.samples, table, self._options.loose_ids, self._journal)
        if absent := [name for name, sample in zip(table.ids or (), found, strict=True) if sample < 0]:
            self._journal.warn(f"{table.name}: {counted(len(absent), 'ID')} not genotyped: {some_of(absent)}.")
        return np.bincount(found[found >= 0], minlength=len(self.samples)) > 0
