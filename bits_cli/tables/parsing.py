"""From a sheet's rows to named columns and their IDs: phenotypes, covariates, weights, maps and lists."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from bits_cli.errors import InputError, some_of
from bits_cli.tables.guesses import Guesses
from bits_cli.tables.header import guess_annotations, guess_header, guess_strays, guess_width
from bits_cli.tables.identifiers import guess_id_column, guess_label_count
from bits_cli.tables.limits import TABLE_COLUMNS
from bits_cli.tables.sheets import SPACES, Row, Sheet
from bits_cli.tables.table import LABEL, PEDIGREE, Column, Key, Table, header_word


def parse_table(sheet: Sheet, key: Key, prefix: str = "PHENO") -> Table:
    """`prefix` names the columns of a table without a header: PHENO1, PHENO2 and so on. A list has none."""
    annotations = guess_annotations(sheet.rows)
    if not annotations.rows:
        raise InputError(f"{sheet.name} has no rows. Check the command that wrote it.")
    rows = _without_empty_margins(sheet.name, annotations.rows)
    width = guess_width(rows)
    header, body = guess_header(rows, key, width)
    strays = guess_strays(header, body, key, width)
    body = [row for row in body if row.line not in strays]
    if not body:
        raise InputError(f"{sheet.name} has a header and no rows. Check the command that wrote it.")
    titles = {row.line: "a title" for row in rows if row.line < (header or body[0]).line}
    skipped = titles | annotations.skipped | strays
    guesses = Guesses(sheet.encoding, sheet.delimiter or None, header.line if header else None, skipped, sheet.title)
    table = Table(sheet.name, [row.line for row in body], None, guesses=guesses)
    used = max((row.filled for row in body if len(row.cells) == width), default=width)
    if header is None:
        if titles:
            guesses.doubts.append(
                f"line {max(titles)} does not fit the {used} columns, so it is skipped as a title, and the table has "
                "no header. If it is the header, separate its names as the rows' cells are."
            )
        cells = _transposed(sheet.name, body, used)
        return _without_header(table, [column for column in cells if any(column)], key, prefix)
    names = _column_names(table, header, body, width, used)
    roles = annotations.roles + ["data"] * len(names)
    parts = zip(names, _transposed(sheet.name, body, len(names)), roles, strict=False)
    return _with_header(table, [Column(name, cells, role) for name, cells, role in parts if name or any(cells)], key)


def _without_empty_margins(name: str, rows: list[Row]) -> list[Row]:
    """Separators that end every line, and the empty columns left of a table in a spreadsheet."""
    right = max(row.filled for row in rows)
    if right > TABLE_COLUMNS:
        raise InputError(
            f"{name} has {right:,} columns, and the limit for a table is {TABLE_COLUMNS:,}. Check that it has line "
            "ends, and one row for each sample."
        )
    left = min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
    if not left and all(len(row.cells) <= right for row in rows):
        return rows
    return [Row(row.line, row.cells[left:right]) for row in rows]


def _column_names(table: Table, header: Row, body: list[Row], width: int, used: int) -> list[str]:
    names = header.cells[: header.filled]
    if len(header.cells) == width - 1 and used == width and len({row.cells[0] for row in body}) == len(body):
        names = ["", *names]  # R leaves the row names without a header.
    is_cut_cleanly = table.guesses.separator != SPACES and all(len(row.cells) == width for row in body)
    if len(names) > width and is_cut_cleanly:
        table.guesses.doubts.append(
            f"the header has {len(names)} names and the rows have {width} cells. The last columns are taken to be "
            f"empty: {some_of(names[width:])}. If others are, give every row all its cells."
        )
        names = names[:width]
    if len(names) > width or used > max(len(header.cells), len(names)):
        raise InputError(
            f"{table.name}, line {header.line}: the header has {len(names)} names and the rows have {used} cells. "
            "Name every column, and put quotes around names that hold the separator."
        )
    return names + [""] * (used - len(names))


def _transposed(name: str, body: list[Row], used: int) -> list[tuple[str, ...]]:
    for row in body:
        if len(row.cells) < used or (len(row.cells) > used and row.filled > used):
            raise InputError(
                f"{name}, line {row.line} has {row.filled} cells where the other rows have {used}. "
                "Write NA for a missing value, and put quotes around text that holds the separator."
            )
    return list(zip(*(row.cells[:used] for row in body), strict=True))


def _with_header(table: Table, columns: list[Column], key: Key) -> Table:
    table = replace(table, columns=columns)
    identifier = guess_id_column(table, key) if key.column is None else table.select([key.column], "--id-column")[0]
    if identifier is None:
        return table
    words = [header_word(column.name) for column in columns]
    table.guesses.id_column = identifier.name or f"column{columns.index(identifier) + 1}"
    # MAT alone is as likely to be maturity.
    pedigree = {"pat", "mat"} if {"pat", "mat"} <= set(words) else set()
    ids, family, values, groupings = identifier.cells, None, [], []
    for number, (column, word) in enumerate(zip(columns, words, strict=True), 1):
        if column is identifier:
            continue
        if word == "fid":
            family = family or column.cells
        elif key.names(column.name):
            groupings.append(replace(column, role=LABEL))
        elif word == "sid" and words[number - 2] == "iid":
            ids = _with_sids(ids, family, column.cells)
            groupings.append(replace(column, role=PEDIGREE))
        elif word in pedigree:
            groupings.append(replace(column, role=PEDIGREE))
        elif number == 1 and not column.name:
            table.guesses.left_out["column1"] = "row names"
        else:
            values.append(replace(column, name=column.name or f"column{number}"))
    return replace(table, ids=ids, family_ids=family, columns=values + groupings)


def _with_sids(iids: Sequence[str], fids: Sequence[str] | None, sids: Sequence[str]) -> list[str]:
    """PLINK 2 tells the samples of one individual apart by SID. They are called IID_SID here."""
    people = list(zip(fids or iids, iids, strict=True))
    samples = Counter(person for person, _ in set(zip(people, sids, strict=True)))
    return [
        f"{person[1]}_{sid}" if samples[person] > 1 else person[1] for person, sid in zip(people, sids, strict=True)
    ]


def _without_header(table: Table, cells: list[tuple[str, ...]], key: Key, prefix: str) -> Table:
    if key.column is not None:
        raise InputError(f"--id-column: {table.name} has no header with the name {key.column!r}.")
    labels = guess_label_count(cells, key, is_list=not prefix)
    table.guesses.id_column = f"column{labels}" if labels else None
    columns = [Column(f"{prefix}{number}", column) for number, column in enumerate(cells[labels:], 1)]
    ids = cells[labels - 1] if labels else None
    return replace(table, ids=ids, family_ids=cells[0] if labels == 2 else None, columns=columns)
