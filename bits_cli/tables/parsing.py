"""From a sheet's rows to named columns and their IDs: phenotypes, covariates, weights, maps and lists."""

from dataclasses import replace

from bits_cli.errors import InputError
from bits_cli.tables.header import guess_annotations, guess_header, guess_width
from bits_cli.tables.identifiers import guess_id_column, guess_label_count
from bits_cli.tables.sheets import Row, Sheet
from bits_cli.tables.table import Column, Guesses, Key, Table, header_word

_PEDIGREE = ("sid", "pat", "mat")


def parse_table(sheet: Sheet, key: Key, prefix: str = "PHENO") -> Table:
    """`prefix` names the columns of a table without a header: PHENO1, PHENO2 and so on. A list has none."""
    annotations = guess_annotations(sheet.rows)
    if not annotations.rows:
        raise InputError(f"{sheet.name} has no rows. Check the command that wrote it.")
    width = guess_width(annotations.rows)
    header, body = guess_header(annotations.rows, key, width)
    comments = {row.line: "a comment" for row in body if row.cells[0].startswith("#") and len(row.cells) != width}
    body = [row for row in body if row.line not in comments]
    if not body:
        raise InputError(f"{sheet.name} has a header and no rows. Check the command that wrote it.")
    titles = {row.line: "a title" for row in annotations.rows if row.line < (header or body[0]).line}
    skipped = titles | annotations.skipped | comments
    guesses = Guesses(sheet.encoding, sheet.delimiter or None, header.line if header else None, skipped)
    table = Table(sheet.name, [row.line for row in body], None, guesses=guesses)
    used = max((row.filled for row in body if len(row.cells) == width), default=width)
    if header is None:
        cells = _transposed(sheet.name, body, used)
        return _without_header(table, [column for column in cells if any(column)], key, prefix)
    names = _column_names(sheet.name, header, body, width, used)
    roles = annotations.roles + ["data"] * len(names)
    parts = zip(names, _transposed(sheet.name, body, len(names)), roles, strict=False)
    return _with_header(table, [Column(name, cells, role) for name, cells, role in parts if name or any(cells)], key)


def _column_names(name: str, header: Row, body: list[Row], width: int, used: int) -> list[str]:
    names = header.cells[: header.filled]
    if len(header.cells) == width - 1 and used == width and len({row.cells[0] for row in body}) == len(body):
        names = ["", *names]  # R leaves the row names without a header.
    if len(names) > width or used > max(len(header.cells), len(names)):
        raise InputError(
            f"{name}, line {header.line}: the header has {len(names)} names and the rows have {used} cells. "
            "Name every column, and put quotes around names that hold the separator."
        )
    return names + [""] * (used - len(names))


def _transposed(name: str, body: list[Row], used: int) -> list[tuple[str, ...]]:
    for row in body:
        if len(row.cells) < used or row.filled > used:
            raise InputError(
                f"{name}, line {row.line} has {row.filled} cells where the other rows have {used}. "
                "Write NA for a missing value, and put quotes around text that holds the separator."
            )
    return list(zip(*(row.cells[:used] for row in body), strict=True))


def _with_header(table: Table, columns: list[Column], key: Key) -> Table:
    table = replace(table, columns=columns)
    identifier = guess_id_column(columns, key) if key.column is None else table.select([key.column], "--id-column")[0]
    if identifier is None:
        return table
    table.guesses.id_column = identifier.name or f"column{columns.index(identifier) + 1}"
    family = next((column for column in columns if header_word(column.name) == "fid"), None)
    values, groupings = [], []
    for number, column in enumerate(columns, 1):
        if column is identifier or header_word(column.name) == "fid":
            continue
        if key.names(column.name):
            groupings.append(replace(column, role="label"))
        elif family and header_word(column.name) in _PEDIGREE:
            table.guesses.left_out[column.name] = "PLINK's pedigree"
        elif number == 1 and not column.name:
            table.guesses.left_out["column1"] = "row names"
        else:
            values.append(replace(column, name=column.name or f"column{number}"))
    return replace(table, ids=identifier.cells, family_ids=family.cells if family else None, columns=values + groupings)


def _without_header(table: Table, cells: list[tuple[str, ...]], key: Key, prefix: str) -> Table:
    if key.column is not None:
        raise InputError(f"--id-column: {table.name} has no header with the name {key.column!r}.")
    labels = guess_label_count(cells, key, is_list=not prefix)
    table.guesses.id_column = f"column{labels}" if labels else None
    columns = [Column(f"{prefix}{number}", column) for number, column in enumerate(cells[labels:], 1)]
    ids = cells[labels - 1] if labels else None
    return replace(table, ids=ids, family_ids=cells[0] if labels == 2 else None, columns=columns)
