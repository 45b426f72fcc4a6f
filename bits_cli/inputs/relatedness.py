"""`--kinship` and `--polygenic`: checking them, and joining a kinship file to the genotyped samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.errors import InputError, counted, some_of
from bits_cli.genotypes.sources import Source
from bits_cli.inputs.resemblance import Resemblance, compare
from bits_cli.journal import Journal
from bits_cli.model.covariance.interface import HIGHEST_HERITABILITY
from bits_cli.options import MARKERS, NONE, ModelOptions
from bits_cli.readers.dataset import Context
from bits_cli.readers.kinship.layout import Matrix, submatrix
from bits_cli.readers.kinship.reader import KinshipFile, find_kinship_file, read_kinship
from bits_cli.tables.reader import TableReader
from bits_cli.tables.samples import Samples


@dataclass(frozen=True)
class GivenKinship:
    name: str
    file: KinshipFile
    row_of: Indices  # For each genotyped sample; −1 if the file lacks it.

    @property
    def matrix(self) -> Matrix:
        """In the file's order. A sparse list gives a CSR array."""
        return self.file.matrix

    @property
    def nbytes(self) -> int:
        """Known without reading the values."""
        return self.file.layout.nbytes

    def between(self, rows: Indices, columns: Indices) -> Floats:
        return submatrix(self.matrix, self.row_of[rows], self.row_of[columns])

    def require_distinct(self, rows: Indices) -> None:
        if self.file.samples:
            self.file.samples.require_distinct(self.row_of[rows])


def with_default_kinship(options: ModelOptions, default: str, scans: bool = True) -> ModelOptions:
    kinship = default if options.kinship is None else options.kinship
    if options.loco and not (scans and kinship == MARKERS):
        lack = "Pass --kinship markers" if scans else "Pass --scan"
        raise InputError(
            f"--loco scans each chromosome with the kinship of the others' markers. {lack}, or leave it out."
        )
    if options.polygenic is not None:
        if kinship == NONE:
            raise InputError("--polygenic is the share of a kinship term, and there is none. Pass --kinship markers.")
        if not 0 <= options.polygenic <= HIGHEST_HERITABILITY:
            raise InputError(f"--polygenic {options.polygenic:g} is not possible. Give 0 to {HIGHEST_HERITABILITY}.")
    return replace(options, kinship=kinship)


def join_kinship(
    given: str | KinshipFile, reader: TableReader, source: Source, markers: Indices, context: Context
) -> GivenKinship:
    samples, journal = reader.samples, context.journal
    if isinstance(given, KinshipFile):
        file, text = given, str(given.path)
    elif found := find_kinship_file(given):
        file, text = read_kinship(found, samples, context), given
    else:
        raise InputError(f"--kinship {given!r} is not {MARKERS}, {NONE} or a file that exists. Check the spelling.")
    path = file.path
    reader.fingerprints += file.fingerprints
    journal.note(f"{path}: a kinship matrix of {file.layout.size:,} samples, as {file.layout.description}.")

    def resemblance(row_of: Indices) -> Resemblance:
        is_certain = ~samples.is_repeated & ~(file.samples.is_repeated[row_of] if file.samples else np.False_)
        return compare(file.matrix, np.where(is_certain, row_of, -1), source, markers)

    # Without room the values stay unread. The run's plan then refuses, with the amount for the whole run.
    has_room = file.least_memory <= context.resources.memory
    if file.samples is None and file is given and file.layout.size == len(samples):
        row_of: Indices = np.arange(len(samples))  # Like every other array.
    elif file.samples is None:
        row_of = _by_order(file, samples, "has no sample IDs", journal)
    elif file.is_numbered:
        row_of = _by_numbers(file, reader, resemblance if has_room else None, journal)
    else:
        row_of = _by_id(file, reader, journal)
    if has_room:
        _report(text, resemblance(row_of), journal)
    else:
        journal.note(f"{path}: its values are not read or checked, since they do not fit in the memory allowed.")
    return GivenKinship(text, file, row_of)


def _by_order(file: KinshipFile, samples: Samples, lack: str, journal: Journal) -> Indices:
    if file.layout.size != len(samples):
        raise InputError(
            f"{file.path} {lack}, and rows cannot be paired by order: it has {file.layout.size:,}, and "
            f"{samples.source} has {len(samples):,}. List its samples in {file.path}.id, or use the genotypes that "
            "it was made from."
        )
    journal.warn(f"{file.path} {lack}, so its rows are taken to be in the order of {samples.source}.")
    return np.arange(len(samples))


def _by_id(file: KinshipFile, reader: TableReader, journal: Journal) -> Indices:
    assert file.samples
    row_of = reader.rows_of(file.samples, may_repeat=True)
    if absent := [reader.samples.iids[row] for row in np.flatnonzero(row_of < 0)]:
        journal.warn(
            f"{file.path} lacks {counted(len(absent), 'genotyped sample')}, which are left out: {some_of(absent)}."
        )
    journal.note(f"{file.path}: joined by the IDs in {file.samples.source}.")
    return row_of


def _by_numbers(
    file: KinshipFile, reader: TableReader, resemblance: Callable[[Indices], Resemblance] | None, journal: Journal
) -> Indices:
    """Labels such as 1, 2, 3 may be IDs or row numbers. Where that matters, the markers decide."""
    assert file.samples
    samples, lack = reader.samples, "has row numbers and no sample IDs"
    position = {label: row for row, label in enumerate(file.samples.iids)}
    as_ids = np.array([position.get(iid, position.get(iid.lstrip("0"), -1)) for iid in samples.iids])
    for iid, row in samples.aliases.items():
        as_ids[row] = position.get(iid, -1)
    as_rows, may_be_rows = np.arange(len(samples)), file.layout.size == len(samples)
    if not samples.is_named or (as_ids < 0).all() or (may_be_rows and not resemblance):
        return _by_order(file, samples, lack, journal)
    if resemblance and not np.array_equal(as_ids, as_rows):
        by_order = resemblance(as_rows) if may_be_rows else Resemblance()
        by_id = resemblance(as_ids)
        if by_order.beats(by_id):
            return _by_order(file, samples, f"{lack}, as the markers show", journal)
        doubt = f"The labels of {file.path} ({some_of(position, 3)}) may be row numbers or IDs of {samples.source}"
        fix = f"List the sample of each row in {file.path}.id, one on each line."
        if by_id.beats(by_order):
            journal.note(f"{doubt}. The markers show that they are IDs.")
        elif may_be_rows or by_id.is_unrelated:
            raise InputError(f"{doubt}, and the markers bear out neither more than the other. {fix}")
        else:
            journal.warn(f"{doubt}. They are taken for IDs, since the counts of samples differ. {fix}")
    return _by_id(file, reader, journal)


def _report(name: str, found: Resemblance, journal: Journal) -> None:
    measure = f"its values have a correlation of {found.correlation:.2f} with the markers' own kinship"
    if found.is_inverted:
        journal.warn(
            f"{name} looks inverted: {measure}. Give the relationships themselves, not their inverse or distances, "
            "or use --kinship markers."
        )
    elif found.is_unrelated:
        journal.warn(
            f"{name} does not resemble the markers: {measure}. Its rows may be in another order than its IDs, or of "
            "other samples. Check how it was made, or use --kinship markers. Among unrelated samples, a kinship "
            "from other chromosomes looks like this too."
        )
    elif found.is_confirmed:
        journal.note(f"{name}: {measure}.")
    else:
        journal.note(f"{name}: there are too few markers or relatives to check its order against the markers.")
