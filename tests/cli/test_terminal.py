"""Help, tables on standard output, and progress."""

import os
import pty
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from bits_cli.cli.main import app
from tests.running import BITS

COMMANDS = ["screen", "loci", "refine", "predict", "cv", "report", "show", "simulate", "study"]


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_begins_with_an_example_and_fits_80_columns(bits, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    text = bits(*command.split(), "--help").out
    lines = text.splitlines()
    assert lines[0] == "Example:"
    assert lines[1].startswith(f"  bits {command or 'loci'} ")
    assert max(map(len, lines)) <= 80
    assert "..." not in text.replace("[ARGS]...", "")
    assert not command or set(re.findall(r"--[a-z-]+", lines[1])) <= set(re.findall(r"^  (--[a-z-]+)", text, re.M))


def test_help_groups_the_flags(bits):
    sections = {part.split(":")[0]: part for part in bits("loci", "--help").out.split("\n\n")}
    for title, flag in {"Genotypes": "--vcf", "Filters": "--mac", "Settings": "--coverage", "Output": "--scan"}.items():
        assert f"\n  {flag} " in sections[title]


@pytest.mark.parametrize("command", [*COMMANDS, "compile"])
def test_each_flag_s_help_is_a_sentence(command):
    for parameter in typer.main.get_command(app).commands[command].params:
        first = parameter.help.split(". ")[0]
        assert parameter.help.endswith(".") and len(first.split()) >= 4, parameter.name
        assert first.split()[0] not in ("Of", "Its", "The", "Default:", "A"), parameter.name


def test_predict_hides_the_flags_that_it_only_accepts(bits, loci):
    listed = set(re.findall(r"^  (--[a-z-]+)", bits("predict", "--help").out, re.MULTILINE))
    assert listed >= {"--keep", "--covar", "--pheno-name"}
    assert not listed & {"--maf", "--chr", "--pcs", "--transform", "--adjust-for"}
    loci()
    run = bits("predict", "--model", "bits", "--bfile", "kin", "--maf", 0.1, "--pcs", 2)
    assert (run.code, run.err.count("not used")) == (0, 2)


def test_every_command_prints_the_table_that_show_prints(bits, families):
    kin = "--bfile", "kin"
    commands = {
        "screened": ("screen", *kin),
        "loci": ("loci", *kin),
        "refined": ("refine", *kin, "--from", "bits"),
        "predictions": ("predict", *kin, "--model", "bits"),
        "cv": ("cv", *kin, "--splits", 1, "--methods", "gblup"),
        "study": ("study", "--replicates", 1, "--designs", "ind", "--threads", 1),
    }
    for name, command in commands.items():
        run = bits(*command, "--print", "table")
        header, *rows = (line.split("\t") for line in run.out.splitlines())
        assert header == [column for column in run.table(name).column_names if column != "predictor"]
        assert len(rows) == len(run.table(name)) > 0
        for cell, value in zip(rows[-1], (run.rows(name)[-1][column] for column in header), strict=True):
            assert float(cell) == pytest.approx(value) if isinstance(value, float) else cell
        assert bits("show", f"bits.{name}.parquet").out == run.out
    for path in Path().glob("bits.*.parquet"):
        assert len({line.count("\t") for line in bits("show", path).out.splitlines()}) == 1
    assert bits("simulate", *kin, "--print", "table").out == Path("bits.pheno.tsv").read_text()
    bits("loci", *kin, "--print", "snps").refused("--print table")


def test_show_keeps_text_as_text_and_refuses_other_files(bits, panel):
    panel.snps[:2] = "=cmd()", "a\x1b[2Jb"
    bits("screen", "--bed", panel.write_bed("geno"), "--scan")
    rows = [line.split("\t") for line in bits("show", "bits.scan.parquet").out.splitlines()]
    assert [row[1] for row in rows[:4]] == ["snp", "'=cmd()", "a\\x1b[2Jb", "snp2"]
    bits("show", "geno.bim").refused("geno.bim", "not written by bits")
    bits("show", "absent.parquet").refused("absent.parquet")


def test_a_terminal_sees_each_step_and_a_table_that_fits(families):
    ours, theirs = pty.openpty()
    command = [*BITS, "loci", "--bfile", "kin", "--scan", "--report"]
    process = subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "80"})
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:  # Linux ends a terminal with an error.
        while part := terminal.read(4096):
            shown += part
    assert process.wait() == 0
    text = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown.decode())
    for step in ("Reading the genotypes", "Loading the markers", "Kinship", "Loci of", "Scanning", "Writing", "Report"):
        assert step in text
    lines = text[text.index("Regions and loci of PHENO1") :].splitlines()
    assert lines[1].split() == ["region", "chr", "Mb", "lead", "prob", "effect", "p", "set"]
    assert len(lines[3].split()) == 8
    assert max(map(len, lines[:4])) <= 80


def test_the_table_names_each_region_once_and_its_loci_stand_together(loci):
    run = loci()
    rows = sorted(run.rows("loci"), key=lambda row: row["region"])
    lines = run.err[run.err.index("Regions and loci of") :].splitlines()[3 : 3 + len(rows)]
    assert f" in {rows[-1]['region']} region" in run.err
    for row, line in zip(rows, lines, strict=True):
        *place, lead, probability, effect, p_value, size = line.split()
        assert (lead, int(size)) == (row["snp"], row["set_size"])
        assert [float(probability), float(effect)] == pytest.approx([row["probability"], row["effect"]], rel=0.005)
        assert float(p_value) == pytest.approx(row["p_value"], rel=0.05, abs=0)
        is_first = row is next(other for other in rows if other["region"] == row["region"])
        assert place[:2] == [str(row["region"]), row["chrom"]] * is_first
