"""The record of how a table was understood."""

from pathlib import Path

import numpy as np

from bits_cli.journal import Journal
from bits_cli.options import TableOptions
from bits_cli.runtime.resources import Resources
from bits_cli.tables.missing import MissingCodes
from bits_cli.tables.reader import TableReader
from bits_cli.tables.samples import Samples


def read(data, ids="abc", **options):
    Path("p.txt").write_bytes(data)
    return TableReader(
        Samples.named("geno", list(ids)), TableOptions(**options), MissingCodes(), Resources(1, 2**30), Journal()
    ).read(Path("p.txt"), "PHENO")


def test_every_guess_is_on_record():
    text = "Trial\n# sown in May\nnote;Taxa;Stärke\nok;c;1,5\nok;a;-9\nlate;b;NA\n"
    table = read(text.encode("cp1252"))
    np.testing.assert_array_equal(table.traits(())["Stärke"], [np.nan, np.nan, 1.5])
    guesses = table.guesses
    assert (guesses.encoding, guesses.separator, guesses.header_line) == ("Windows-1252", ";", 3)
    assert (guesses.skipped_lines, guesses.id_column) == ({1: "a title", 2: "a comment"}, "Taxa")
    assert guesses.decimal_marks == {"Stärke": ","}
    assert guesses.missing_codes == {"Stärke": {"-9": 1, "NA": 1}}
    assert list(guesses.left_out) == ["note"]


def test_a_table_without_a_header():
    guesses = read(b"0 a 1.5\n0 b 2\n0 c 3\n").guesses
    assert (guesses.encoding, guesses.header_line, guesses.id_column) == ("UTF-8", None, "column2")
