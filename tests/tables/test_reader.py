"""Phenotype tables as people save them."""

import gzip
import os
import threading
from pathlib import Path

import numpy as np
import pytest

from tests.running import assert_same_paths, run_process

# The lines above the rows, and each row's form.
LAYOUTS = {
    "plink2": ("#FID\tIID\theight", "0\t{id}\t{y}"),
    "plink1": ("FID IID height", "{id} {id} {y}"),
    "only IID": ("#IID\theight", "{id}\t{y}"),
    "GAPIT": ("Taxa\theight", "{id}\t{y}"),
    "TASSEL trait": ("<Trait>\theight", "{id}\t{y}"),
    "TASSEL covariate": ("<Covariate>\n<Trait>\theight", "{id}\t{y}"),
    "TASSEL phenotype": ("<Phenotype>\ntaxa\tdata\nTaxa\theight", "{id}\t{y}"),
    "no header": ("", "0 {id} {y}"),
    "title": ("Field trial 2024, block 2\n\nIID\theight", "{id}\t{y}"),
    "title of two words": ("Field trial\nIID height", "{id} {y}"),
    "comments": ("# exported on Monday\n#by the lab, twice\nIID,height", "{id},{y}"),
    "write.table": ('"IID" "height"', '"{row}" "{id}" {y}'),
    "write.table, IDs as row names": ('"height"', '"{id}" {y}'),
    "write.csv": ('"","IID","height"', '"{row}","{id}",{y}'),
    "write.csv, IDs as row names": ('"","height"', '"{id}",{y}'),
    "write.csv2": ('"";"IID";"height"', '"{row}";"{id}";{comma}'),
    "semicolons": ("IID;height", "{id};{comma}"),
    "tabs and decimal commas": ("IID\theight", "{id}\t{comma}"),
    "runs of spaces": ("  IID    height", "  {id}     {y}  "),
    "trailing tab": ("IID\theight\t", "{id}\t{y}\t"),
    "trailing comma on rows": ("IID,height", "{id},{y},"),
    "blank lines": ("\nIID\theight\n", "{id}\t{y}\n"),
    "a text column": ("IID,note,height", '{id},"tall, or not",{y}'),
}
ENCODINGS = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no last line end": lambda text: text.rstrip().encode(),
}


def text_of(panel, top="IID\theight", row="{id}\t{y}"):
    lines = [
        row.format(row=at, id=iid, y=value, comma=str(value).replace(".", ","))
        for at, (iid, value) in enumerate(zip(panel.iids[::-1], panel.y[::-1], strict=True), 1)
    ]
    return "\n".join([top, *lines, ""] if top else [*lines, ""])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(screen, panel, clean, layout):
    Path("p.txt").write_text(text_of(panel, *LAYOUTS[layout]))
    run = screen("--pheno", "p.txt")
    assert_same_paths(run, clean)
    assert set(run.column("trace", "trait")) == {"PHENO1" if layout == "no header" else "height"}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings(screen, panel, clean, encoding):
    Path("p.txt").write_bytes(ENCODINGS[encoding](text_of(panel, "IID\tStärke (%)")))
    assert_same_paths(screen("--pheno", "p.txt", "--pheno-name", "Stärke (%)"), clean)


def test_spreadsheet(screen, panel, clean, extra):
    extra("python_calamine")
    from openpyxl import Workbook

    panel.iids[0] = "4226"
    panel.write_bed("geno")
    book = Workbook()
    for row in [["Trial"], ["Taxa", "height"], *zip([4226, *panel.iids[1:]], panel.y, strict=True)]:
        book.active.append(row)
    book.save("p.xlsx")
    assert_same_paths(screen("--pheno", "p.xlsx"), clean)


def test_standard_input(panel, clean):
    assert_same_paths(run_process("screen", "--bfile", "geno", "--pheno", "-", input=text_of(panel)), clean)


def test_a_pipe_is_read_once(screen, panel):
    text = text_of(panel, "IID\theight\tage", "{id}\t{y}\t{row}")
    Path("p.tsv").write_text(text)
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=[text], daemon=True).start()
    piped = screen("--pheno", "pipe", "--covar", "pipe", "--covar-name", "age")
    assert_same_paths(piped, screen("--pheno", "p.tsv", "--covar-name", "age"))


def with_cell(panel, cell):
    return panel.write_columns("p.tsv", height=[*panel.y[:4], cell, *panel.y[5:]], other=panel.y[::-1])


@pytest.mark.parametrize("cell", ["NA", "NaN", ".", "#N/A", "", "-9", "-9.0", "-999"])
def test_missing_values(bits, screen, panel, cell):
    run = screen("--pheno", with_cell(panel, cell), "--pheno-name", "height")
    panel.take(np.arange(61) != 4).write_bed("part")
    assert_same_paths(run, bits("screen", "--bfile", "part"))
    assert ("taken as missing" in run.log) == cell.startswith("-9")
    assert "Warning" not in run.err


def test_a_missing_code_near_real_values_is_warned_of(screen, panel):
    panel.y = 4 * (panel.y - panel.y.mean())
    flags = "--pheno", with_cell(panel, -9), "--pheno-name", "height"
    assert "--missing" in screen(*flags).err
    assert screen(*flags, "--missing", "NA").about()["paths"][0]["n"] == 61


@pytest.mark.parametrize("levels", [(0, 1), (1, 2)])
def test_a_binary_trait_is_analysed_as_numbers(screen, panel, levels):
    run = screen("--pheno", panel.write_columns("p.tsv", sick=np.where(panel.y > np.median(panel.y), *levels)))
    assert "analysed as numbers" in run.err
    assert run.about()["paths"][0]["n"] == 61


@pytest.mark.parametrize("cell", ["12.5kg", "inf", "-Inf", "1e999", "<0.1", "dead", "1,234", "1_000"])
@pytest.mark.parametrize("flags", [[], ["--covar-name", "height"]])
def test_a_bad_number_is_refused_with_its_place(screen, panel, cell, flags):
    screen("--pheno", with_cell(panel, cell), *flags).refused("p.tsv", "line 6", "'height'", cell)


@pytest.mark.parametrize("name", ["plant-height", "Stärke (%)", "yield, dry", "[bold]x"])
def test_trait_names(screen, panel, name):
    panel.write_columns("p.tsv", **{name: panel.y, "other": panel.y[::-1]})
    run = screen("--pheno", "p.tsv", "--pheno-name", name, "--print", "table")
    assert set(run.column("screened", "trait")) == set(run.column("trace", "trait")) == {name}
    assert run.out.splitlines()[1].startswith(f"{name}\t")
    assert name in run.log


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", ["no rows"]),
        (b"IID\theight\n", ["no rows"]),
        (b"IID\theight\tw\nL0x\t1\t1\nL1x\t2\nL2x\t3\t1\n", ["line 3", "2 cells"]),
        (b'IID,height\nL0x,"1\nL1x,2\n', ["line 2", "quotation"]),
        (b"IID\theight\theight\nL0x\t1\t2\n", ["several columns", "height"]),
        (gzip.compress(b"IID\theight\n" * 50, mtime=0)[:-9], ["cut short"]),
        (b"\x6c\x1b\x01\xff\x00\xff\xaa\xbb\xcc", ["not a text file"]),
    ],
)
def test_broken_tables(screen, content, words):
    Path("p.tsv").write_bytes(content)
    screen("--pheno", "p.tsv").refused("p.tsv", *words)


def test_an_unknown_trait_lists_the_known_ones(screen):
    screen("--pheno", "pheno.tsv", "--pheno-name", "hieght").refused("hieght", "'height'")
