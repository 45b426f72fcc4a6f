"""Kinship matrices: labelled text, and the files of PLINK 2, GCTA and GEMMA."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from bits_cli.arrays import Floats, row_blocks
from bits_cli.errors import InputError
from bits_cli.readers.dataset import Context
from bits_cli.runtime import budget
from bits_cli.tables.files import Fingerprint, file_lines, file_size, fingerprint, with_extension
from bits_cli.tables.numbers import is_number, to_number
from bits_cli.tables.samples import Samples, read_id_list
from bits_cli.tables.sheets import COMMENT_STARTS, Row, split_lines
from bits_cli.tables.workbooks import read_sheet

_ASYMMETRY = 1e-4  # Of the largest entry. Rounding to four digits stays below it.


@dataclass(frozen=True)
class KinshipFile:
    matrix: Floats
    samples: Samples | None  # None if the file has no IDs.
    fingerprints: list[Fingerprint]


def read_kinship(path: Path, genotyped: Samples, context: Context) -> KinshipFile:
    if not path.exists() and Path(f"{path}.grm.bin").exists():  # GCTA's own flag takes a prefix.
        path = Path(f"{path}.grm.bin")
    fingerprints, listed = [fingerprint(path)], None
    is_binary = path.name.endswith(".bin")
    plain = with_extension(with_extension(with_extension(path, ".bin", ""), ".zst", ""), ".gz", "")
    if (id_file := Path(f"{plain}.id")).exists() or is_binary or plain.suffix == ".rel":
        sheet = read_sheet(id_file, context.resources)
        table = read_id_list(sheet, genotyped)
        listed = Samples.named(id_file, table.ids or (), table.family_ids)
        fingerprints.append(sheet.fingerprint)
    matrix, labelled = (
        (_read_binary(path, listed, context), None) if listed and is_binary else _read_text(path, context)
    )
    samples = labelled or listed
    if samples and len(samples) != len(matrix):
        raise InputError(
            f"{path} has {len(matrix):,} rows, and {samples.source} has {len(samples):,} IDs. Export both again."
        )
    _require_symmetric(path, matrix, samples)
    return KinshipFile(matrix, samples, fingerprints)


def _square(path: Path, size: int, context: Context) -> Floats:
    advice = ", or use --kinship none --pcs K, which works at any n"
    context.resources.require(budget.PROGRAM + 8 * size * size, f"The {size:,} × {size:,} matrix {path}", advice)
    return np.zeros((size, size))


def _read_binary(path: Path, samples: Samples, context: Context) -> Floats:
    """GCTA's lower triangle of single-precision numbers, or PLINK's square of either precision."""
    n, size = len(samples), file_size(path)
    layouts = {4 * n * n: ("<f4", False), 8 * n * n: ("<f8", False), 2 * n * (n + 1): ("<f4", True)}
    if size not in layouts:
        raise InputError(
            f"{path} has {size} bytes, but the {n:,} samples of {samples.source} need {2 * n * (n + 1)}. "
            "It is cut short, or belongs to other IDs. Export both again."
        )
    (dtype, is_triangle), matrix = layouts[size], _square(path, n, context)
    with path.open("rb") as file:
        for row in range(n):
            values = np.fromfile(file, dtype, row + 1 if is_triangle else n)
            matrix[row, : len(values)] = values
            if is_triangle:
                matrix[: len(values), row] = values
    return matrix


def _read_text(path: Path, context: Context) -> tuple[Floats, Samples | None]:
    _, lines = split_lines(file_lines(path, context.resources), path, sample=5)
    rows: Iterator[Row] = (Row(row.line, row.cells[: row.filled]) for row in lines)
    rows = (row for row in rows if not row.cells[0].startswith(COMMENT_STARTS))
    top = list(islice(rows, 4))
    if len(top) > 1 and len(top[0].cells) == 1 and len(top[1].cells) > 3:  # TASSEL's count of samples.
        del top[0]
    if len(top) < 3 or len({len(row.cells) for row in top[1:]}) > 1:
        raise InputError(f"{path} is not a square matrix. With plink2, write it with --make-rel square.")
    width = len(top[1].cells)
    table = _square(path, width + 1, context)
    firsts, faults = [], []
    for count, row in enumerate(chain(top, rows)):
        if count > width or len(row.cells) not in ((width,) if count else (width, width - 1)):
            raise InputError(f"{path}, line {row.line} does not fit a square matrix of {width:,} columns. Correct it.")
        values = _numbers(row.cells)
        table[count, width - len(values) : width] = values
        firsts.append(row.cells[0])
        if np.isnan(values[1:]).any():
            faults.append((row.line, row.cells[1 + int(np.argmax(np.isnan(values[1:])))]))
    has_header, has_labels = _guess_labels(top[0].cells, firsts, width)
    size = len(firsts) - has_header
    if size != width - has_labels:
        raise InputError(
            f"{path} has {size:,} rows and {width - has_labels:,} columns of values, and a kinship matrix is square. "
            "It may be cut short; export it again."
        )
    for line, cell in faults:
        if not (has_header and line == top[0].line):
            raise InputError(f"{path}, line {line}: {cell[:40]!r} is not a number. Every pair of samples needs one.")
    header, labels = top[0].cells[-size:], firsts[has_header:]
    matrix = table[int(has_header) : has_header + size, int(has_labels) : width]
    if has_header and has_labels and header != labels and sorted(header) == sorted(labels):
        matrix = matrix[:, np.argsort(header)[np.argsort(np.argsort(labels))]]
    elif has_header and has_labels and set(header) & set(labels) and not _are_alike(header, labels):
        raise InputError(f"{path} has other IDs in its header than in its first column. Make them agree.")
    return matrix, Samples.named(path, labels if has_labels else header) if has_header or has_labels else None


def _numbers(cells: list[str]) -> Floats:
    try:
        return np.array([to_number(cells[0]), *map(float, cells[1:])])
    except ValueError:
        return np.array([to_number(cell) for cell in cells])


def _guess_labels(first_row: list[str], first_column: list[str], width: int) -> tuple[bool, bool]:
    """Whether there is a header, and a column of IDs. IDs may be numbers, so the shape has a say."""
    has_words = not all(map(is_number, first_column[1:]))
    names_the_rows = len(first_row) < width or (not is_number(first_row[0]) and set(first_row[1:]) <= set(first_column))
    has_header = len(first_column) > width or names_the_rows or not is_number(first_row[-1])
    are_numeric_ids = all(map(str.isdecimal, first_column[1:])) and len(set(first_column[1:])) == len(first_column) - 1
    return has_header, has_words or (are_numeric_ids and len(first_column) - has_header < width)


def _are_alike(header: list[str], labels: list[str]) -> bool:
    """R puts an X before a column's name, and dots for its punctuation."""

    def plain(name: str) -> str:
        return "".join(filter(str.isalnum, name)).removeprefix("X")

    return list(map(plain, header)) == list(map(plain, labels))


def _require_symmetric(path: Path, matrix: Floats, samples: Samples | None) -> None:
    if not np.isfinite(matrix).all():
        raise InputError(f"{path} holds a value that is not a finite number. Every pair of samples needs one.")
    tolerated = _ASYMMETRY * max(matrix.max(), -matrix.min())
    for span in row_blocks(*matrix.shape):
        for offset, column in np.argwhere(np.abs(matrix[span] - matrix[:, span].T) > tolerated)[:1]:
            row = span.start + offset
            first, second = (repr(samples.iids[at]) if samples else f"sample {at + 1}" for at in (row, column))
            raise InputError(
                f"{path} is not symmetric: it has {matrix[row, column]:g} for {first} with {second}, and "
                f"{matrix[column, row]:g} the other way round. Write the whole square matrix."
            )
