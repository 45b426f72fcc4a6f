"""One table, in every form that is accepted."""

import gzip
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bits_cli.errors import InputError
from bits_cli.journal import Journal
from bits_cli.options import TableOptions
from bits_cli.runtime.resources import Resources
from bits_cli.tables.missing import MissingCodes
from bits_cli.tables.reader import TableReader
from bits_cli.tables.samples import Samples
from tests.data import seeds, write_table

IDS = [f"G{number}" for number in range(24)]


def traits_of(path, ids=IDS, **flags):
    journal, options = Journal(), TableOptions(**flags)
    reader = TableReader(
        Samples.named("geno", ids), options, MissingCodes(options.missing), Resources(1, 2**30), journal
    )
    traits = reader.read(Path(path), "PHENO", options.pheno_name).traits(())
    reader.finish()
    return traits, journal


def column(cells, **flags):
    rows = [["IID", "x"], *zip(IDS, cells, strict=False)]
    return traits_of(write_table("p.tsv", rows), pheno_name=("x",), **flags)[0]["x"][: len(cells)].tolist()


NOTATIONS = [
    lambda value: f"{value:.2f}",
    lambda value: f"{value:.2f}".replace(".", ","),
    lambda value: f"{value:,.2f}",
    lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda value: f"{value:,.2f}".replace(",", "\u202f"),
    lambda value: f"{value:,.2f}".replace(",", "'"),
    lambda value: f"{value:.2f}%",
    lambda value: f"{value:.2f} kg",
    lambda value: f"{value:.8e}",
]


@settings(max_examples=300)
@given(
    seeds,
    st.sampled_from(["\t", ",", ";", " ", "|"]),
    st.sampled_from(NOTATIONS),
    st.sampled_from(["IID", "Taxa", "Accession", "Nummer"]),
    st.sampled_from([("yield", "height"), ("2021", "2022"), ("grain yield", "MAT")]),
    st.sets(st.sampled_from(["title", "units", "note", "IDs last", "long", "margin", "trailing", "gzip"])),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_every_form_gives_the_same_traits(seed, separator, notation, id_header, names, features, encoding):
    rng = np.random.default_rng(seed)
    values = rng.uniform(500, 2500, (len(IDS), 2)).round(2)
    values[rng.integers(len(IDS)), 1] = np.nan
    cells = [[rng.choice(["NA", "-9", "."]) if np.isnan(each) else notation(each) for each in row] for row in values]
    rows = [[id_header, *names], *([IDS[row], *cells[row]] for row in rng.permutation(len(IDS)))]
    if "long" in features and names[0] != "2021":
        rows = [
            [id_header, "trait", "value"],
            *([row[0], *pair] for row in rows[1:] for pair in zip(names, row[1:], strict=True)),
        ]
    elif "units" in features and names[0] != "2021" and "IDs last" not in features:
        rows.insert(1, ["", "kg/ha", "cm"])
    if "IDs last" in features and names[0] != "2021":
        rows = [[*row[1:], row[0]] for row in rows]
    rows = [["Trial"]] * ("title" in features) + rows + [["Unofficial"]] * ("note" in features)
    if separator != " ":
        rows = [[""] * ("margin" in features) + row + [""] * ("trailing" in features) for row in rows]

    def quoted(cell):
        return f'"{cell}"' if separator in cell or (separator == " " and cell.split() != [cell]) else cell

    data = "".join(separator.join(map(quoted, row)) + "\r\n" for row in rows).encode(encoding)
    Path("p.txt").write_bytes(gzip.compress(data) if "gzip" in features else data)
    traits, journal = traits_of("p.txt")
    assert list(traits) == list(names)
    np.testing.assert_allclose(np.transpose(list(traits.values())), values)
    assert journal.warnings == []


@pytest.mark.parametrize("pattern", ["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%Y-%m-%d 00:00:00"])
def test_dates_are_days(pattern):
    days = [date(2021, 6, 25) + timedelta(step) for step in (0, 5, 6, 40)]
    assert column([day.strftime(pattern) for day in days]) == [(day - date(1970, 1, 1)).days for day in days]


def test_marks_that_only_the_column_can_explain():
    assert column(["951", "1,017", "880", "1,204", "990"]) == [951, 1017, 880, 1204, 990]
    assert column(["1.017", "1.204", "999", "2.500"]) == [1.017, 1.204, 999, 2.5]
    assert column(["1,234,567", "12", "1,000"]) == [1234567, 12, 1000]
    for cells, words in (
        (["1,017", "1,204"], "decimals or thousands"),
        (["01/02/2021", "03/04/2021"], "first or second"),
        (["0.5", "60%"], "'60%'"),
        (["0.5", "<0.01"], "limit of detection"),
    ):
        with pytest.raises(InputError, match=words):
            column(cells)


@pytest.mark.parametrize(("zero", "one"), [("control", "Case"), ("FALSE", "TRUE"), ("no", "yes"), ("purple", "white")])
def test_two_words(zero, one):
    np.testing.assert_array_equal(column([one, zero, "NA", one.lower(), "-9"]), [1, 0, np.nan, 1, np.nan])


def test_a_header_is_never_dropped_in_silence():
    rows = [[name, at + 0.5, 2.5] for at, name in enumerate(IDS)]
    traits, journal = traits_of(write_table("p.tsv", [["Variety", "a", "b", "c", "d"], *rows]))
    assert (list(traits), "'c', 'd'" in journal.warnings[0]) == (["a", "b"], True)
    with pytest.raises(InputError, match="line 1: the header has 5 names"):
        traits_of(write_table("p.txt", [["Line", "days to flower", "height"], *rows], " "))
    assert (
        "line 1 does not fit"
        in traits_of(write_table("p.txt", [["x", "days to flower", "y"], *rows], " "))[1].warnings[0]
    )
    assert "--id-column Probe" in traits_of(write_table("p.tsv", [["Probe", 0.1, 0.2], *rows]))[1].warnings[0]
    assert list(traits_of("p.tsv", id_column="Probe")[0]) == ["0.1", "0.2"]


def test_numeric_ids_that_fit_two_columns():
    ids, order = [str(number) for number in range(1, 25)], np.random.default_rng(1).permutation(24) + 1
    rows = [[plot, entry, entry + 0.5, plot % 5] for plot, entry in enumerate(order, 1)]
    with pytest.raises(InputError, match=r"'field', 'code' all fit.*--id-column"):
        traits_of(write_table("p.tsv", [["field", "code", "y", "score"], *rows]), ids)
    assert traits_of("p.tsv", ids, id_column="code")[0]["y"][:2].tolist() == [1.5, 2.5]
    traits, journal = traits_of(write_table("p.tsv", [["field", "line", "y", "score"], *rows]), ids)
    assert (traits["y"][0], "'line' is used" in journal.warnings[0]) == (1.5, True)


@pytest.mark.parametrize("ids", [IDS, [str(number) for number in range(24)]])
@pytest.mark.parametrize("header", [[], [["a", "b", "c"]]])
def test_tables_without_ids_pair_by_order(ids, header):
    values = np.column_stack([np.arange(24) % 5, np.arange(24) / 8, np.where(np.arange(24) % 7, 1.5, np.nan)])
    traits, journal = traits_of(write_table("p.txt", [*header, *([*row, ""] for row in values)]), ids)
    np.testing.assert_array_equal(np.transpose(list(traits.values())), values)
    assert "row order" in journal.warnings[0]


def test_the_sheet_is_the_one_whose_ids_fit(extra):
    extra("python_calamine")
    from openpyxl import Workbook

    book = Workbook()
    for row in (["column", "meaning"], ["y", "yield"], ["IID", "line"]):
        book.active.append(row)
    for year in (2021, 2022):
        sheet = book.create_sheet(str(year))
        for row in [[None, "IID", "y"], *([None, name, year] for name in IDS)]:
            sheet.append(row)
        book.save(f"{year}.xlsx")
    assert traits_of("2021.xlsx")[0]["y"][0] == 2021
    with pytest.raises(InputError, match=r"'2021', '2022'.*--sheet"):
        traits_of("2022.xlsx")
    assert traits_of("2022.xlsx", sheet="2022")[0]["y"][0] == 2022
    with pytest.raises(InputError, match="no sheet '2023'"):
        traits_of("2022.xlsx", sheet="2023")
    book["2021"]["XFD1048576"] = "stray"
    book.save("huge.xlsx")
    with pytest.raises(InputError, match="memory"):
        traits_of("huge.xlsx")


def test_limits():
    Path("long.gz").write_bytes(gzip.compress(b"1," * 9_000_000, 1))
    with pytest.raises(InputError, match="line 1 is longer than the limit of 16 MiB"):
        traits_of("long.gz")
    Path("wide.csv").write_text("a," * 200_001 + "\n")
    with pytest.raises(InputError, match="200,001 columns"):
        traits_of("wide.csv")
