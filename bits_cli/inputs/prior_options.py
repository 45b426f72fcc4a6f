"""The flags that set a prior, and the file of prior weights."""

import math
from pathlib import Path

import numpy as np
import pyarrow as pa

from bits_cli.errors import InputError, counted, some_of
from bits_cli.inputs.expressions import Expression
from bits_cli.journal import Journal
from bits_cli.options import PriorOptions
from bits_cli.readers.marker_table import indices_of
from bits_cli.runtime.resources import Resources
from bits_cli.tables.files import Fingerprint
from bits_cli.tables.missing import MissingCodes
from bits_cli.tables.numbers import to_number
from bits_cli.tables.parsing import parse_table
from bits_cli.tables.sheets import Sheet
from bits_cli.tables.table import MARKER_HEADERS, Key
from bits_cli.tables.values import numeric_values
from bits_cli.tables.workbooks import read_sheet


def lambda_expressions(prior: PriorOptions, default: tuple[str, ...]) -> list[Expression]:
    texts = [text.strip() for entry in prior.lambdas or default for text in entry.split(",")]
    return [Expression("--lambda", text) for text in dict.fromkeys(texts)]


def w_expression(prior: PriorOptions, default: str) -> Expression:
    hits = prior.expected_hits
    if hits is None:
        return Expression("--w", default if prior.w is None else prior.w, below=1)
    if prior.w is not None:
        raise InputError("--w and --expected-hits both set the prior inclusion probability. Give one.")
    if not 0 < hits < math.inf:
        raise InputError(f"--expected-hits {hits:g} is not possible. Give a positive number.")
    return Expression("--expected-hits: w =", f"{hits!r}/p", below=1)


def read_log_weights(
    path: Path | None, markers: pa.Table, resources: Resources, journal: Journal
) -> tuple[dict[int, float] | None, list[Fingerprint]]:
    if path is None:
        return None, []
    sheet = read_sheet(path, resources)
    return _log_weights(sheet, markers, journal), [sheet.fingerprint]


def _log_weights(sheet: Sheet, markers: pa.Table, journal: Journal) -> dict[int, float]:
    known = indices_of(markers, [cell for row in sheet.rows for cell in row.cells[:2]])
    table = parse_table(sheet, Key(MARKER_HEADERS, known.keys()), "weight")
    named = [column for column in table.columns if column.name.lower() == "weight"]
    columns = named or [column for column in table.columns if not math.isnan(to_number(column.cells[0]))]
    if table.ids is None or len(columns or table.columns) != 1:
        raise InputError(f"{sheet.name} needs a column of marker IDs and one of weights, headed SNP and WEIGHT.")
    column = (columns or table.columns)[0]
    weights = numeric_values(table, column, MissingCodes(["NA"]), journal)
    weight_of: dict[str, float] = {}
    for line, name, cell, weight in zip(table.lines, table.ids, column.cells, weights, strict=True):
        if not weight > 0:
            raise InputError(
                f"{sheet.name}, line {line}: the weight {cell!r} is not positive. Use --exclude to bar a marker."
            )
        if weight_of.setdefault(name, weight) != weight:
            raise InputError(f"{sheet.name}, line {line}: {name!r} has another weight on an earlier line. Keep one.")
    found = indices_of(markers, list(weight_of))
    if not found:
        raise InputError(f"{sheet.name} names none of the markers. Its IDs are {some_of(weight_of)}.")
    if absent := [name for name in weight_of if name not in found]:
        journal.warn(f"{sheet.name}: {counted(len(absent), 'ID')} not among the markers: {some_of(absent)}.")
    journal.note(f"{sheet.name}: prior weights for {counted(len(found), 'marker')}; the others have 1.")
    return {index: float(np.log(weight_of[name])) for name, indices in found.items() for index in indices}
