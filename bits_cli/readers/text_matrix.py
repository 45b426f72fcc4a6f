"""Numeric genotypes as text, with or without IDs, including PLINK's `.raw` and `.traw`."""

from dataclasses import dataclass
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats
from bits_cli.errors import InputError
from bits_cli.genotypes.sources import Source
from bits_cli.readers.collector import Collector
from bits_cli.readers.dataset import Context
from bits_cli.readers.marker_table import MAP_HEADERS, marker_table, named_markers, parse_map
from bits_cli.tables.files import file_lines
from bits_cli.tables.numbers import MissingCodes, is_number, looks_numeric, to_number
from bits_cli.tables.samples import Samples
from bits_cli.tables.sheets import COMMENT_STARTS, Row, Sheet, split_lines
from bits_cli.tables.table import MARKER_HEADERS, SAMPLE_HEADERS, header_word

_RAW = ["fid", "iid", "pat", "mat", "sex", "phenotype"]
_TRAW = ["chr", "snp", "(c)m", "pos", "counted", "alt"]
_LABELS = {*_RAW, *_TRAW, *SAMPLE_HEADERS, *MARKER_HEADERS, *chain(*MAP_HEADERS.values()), "alleles", "cm", ""}


@dataclass(frozen=True)
class _Shape:
    header: list[str] | None
    labels: int  # Leading columns that are not genotypes.
    width: int

    @property
    def words(self) -> list[str]:
        return [header_word(cell) for cell in (self.header or [])[: self.labels]]


def read_text_matrix(path: Path, transpose: bool, context: Context) -> tuple[Source, Samples | None, pa.Table | None]:
    _, rows = split_lines(file_lines(path), path, sample=12)
    rows = (row for row in rows if not row.cells[0].startswith(COMMENT_STARTS) and row.cells[0] != "#")
    top = [row for row in islice(rows, 12) if sum(map(bool, row.cells)) > 1 or is_number(row.cells[0])]
    if len(top) < 2:
        raise InputError(f"{path} has too few rows for a genotype matrix. Check the command that wrote it.")
    shape = _find_shape(top, context.missing)
    transpose = transpose or shape.words == _TRAW
    collector = Collector(path, shape.width - shape.labels, context, by_sample=not transpose, matrix=True)
    labels, block = [], []
    for row in chain(top[shape.header is not None :], rows):
        if len(row.cells) < shape.width or any(row.cells[shape.width :]):
            raise InputError(
                f"{path}, line {row.line} has {len(row.cells)} cells where the other rows have {shape.width}. "
                "Write NA for a missing genotype."
            )
        labels.append(Row(row.line, row.cells[: shape.labels]))
        block.append(_numbers(path, row, shape, context.missing))
        if len(block) * shape.width > 2**20:
            collector.add(np.array(block))
            block = []
    if block:
        collector.add(np.array(block))
    names = shape.header[shape.labels :] if shape.header else None
    if transpose:
        return (collector.finish(), Samples.named(path, names) if names else None, _row_markers(path, labels, shape))
    return (collector.finish(), _row_samples(path, labels, shape), _column_markers(names, shape) if names else None)


def _find_shape(top: list[Row], missing: MissingCodes) -> _Shape:
    def is_text(cell: str) -> bool:
        return not is_number(cell) and not missing.is_word(cell)

    def is_id_like(cells: list[str]) -> bool:
        """Whole numbers that never repeat, and go beyond any genotype."""
        return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) > 3

    first, body = top[0].cells, [row.cells for row in top[1:]]
    width = len(body[0]) - all(not cells[-1] for cells in body)
    first = first[:-1] if not first[-1] else first
    has_header = (
        len(first) == width - 1
        or not first[0]
        or header_word(first[0]) in _LABELS
        or is_text(first[-1])
        or is_id_like(first[1:])
    )
    header = [""] * (width - len(first)) + first if has_header else None
    columns = list(zip(*body, strict=False))[:-1]
    labels = text_columns = len(list(takewhile(lambda column: 2 * sum(map(is_text, column)) > len(column), columns)))
    if header:
        labels = max(labels, len(list(takewhile(lambda cell: header_word(cell) in _LABELS, header[:-1]))))
        # Markers may be called A1 or ALT, so only rows of markers have such labels.
        if header_word(header[0]) not in (*MARKER_HEADERS, *MAP_HEADERS["chrom"]) or header_word(header[0]) == "id":
            named = takewhile(lambda cell: header_word(cell) in (*_RAW, *SAMPLE_HEADERS, ""), header[:-1])
            labels = max(len(list(named)), text_columns)
    if not labels and columns and (is_id_like(list(columns[0])) or any(map(_is_name, columns[0]))):
        labels = 1
    return _Shape(header, labels, len(header) if header else width)


def _is_name(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not looks_numeric(cell) and cell.lower() not in ("na", "nan")


def _numbers(path: Path, row: Row, shape: _Shape, missing: MissingCodes) -> Floats:
    cells = row.cells[shape.labels : shape.width]
    value_of = {cell: to_number(cell) for cell in set(cells)}
    for cell, value in value_of.items():
        if value != value and not missing.is_word(cell):
            raise InputError(
                f"{path}, line {row.line}, column {shape.labels + cells.index(cell) + 1}: {cell[:40]!r} is not a "
                "number. Correct it, or name it with --missing. For letters, use --hapmap."
            )
    return np.array([value_of[cell] for cell in cells])


def _row_samples(path: Path, labels: list[Row], shape: _Shape) -> Samples | None:
    if not shape.labels:
        return None
    columns, words = list(zip(*(row.cells for row in labels), strict=True)), shape.words
    named = [words.index(word) for word in SAMPLE_HEADERS if word in words]
    ids = columns[named[0] if named else min(shape.labels, 2) - 1]
    return Samples.named(path, ids, columns[words.index("fid")] if "fid" in words else None)


def _column_markers(names: list[str], shape: _Shape) -> pa.Table:
    if shape.words != _RAW:
        return named_markers(names)
    parts = (name.removesuffix(")").rpartition("_") for name in names)  # ID_A, or ID_A(/G).
    return marker_table(
        (name, None, None, alleles.partition("(/")[0], alleles.partition("(/")[2] or None) for name, _, alleles in parts
    )


def _row_markers(path: Path, labels: list[Row], shape: _Shape) -> pa.Table | None:
    if not shape.labels:
        return None
    if shape.words == _TRAW:
        header = ["CHR", "SNP", "CM", "POS", "A1", "A2"]
    elif shape.header and set(shape.words) & set(MARKER_HEADERS):
        header = shape.header[: shape.labels]
    elif shape.labels == 3 and not shape.header:  # BIMBAM, as GEMMA reads it.
        header = ["SNP", "A1", "A2"]
    else:
        return named_markers(row.cells[0] for row in labels)
    return parse_map(Sheet(str(path), [Row(1, header), *labels], "\t", {}))
