"""Results are never mixed or damaged unnoticed."""

import os
import pickle
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from bits_cli.errors import InputError
from tests.data import Panel, write_table
from tests.engine import read
from tests.running import Run, start_process


@pytest.mark.parametrize(("command", "name"), [("refine", "refined"), ("loci", "weights")])
def test_a_damaged_or_edited_model_never_predicts_otherwise(bits, panel, command, name):
    bits(command, "--bfile", "geno", "--out", "model")
    path = Path(f"model.{name}.parquet")
    data, table = path.read_bytes(), pq.read_table(path)

    def predict():
        return bits("predict", "--model", "model", "--bfile", "geno")

    expected, refusals = predict().rows("predictions"), 0
    for place in np.random.default_rng(1).integers(len(data), size=40):
        path.write_bytes(data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :])
        run = predict()
        refusals += run.code == 2
        assert run.code == 2 or run.rows("predictions") == expected
    assert refusals > 10
    pq.write_table(table.slice(1), path)
    predict().refused("edited")
    pq.write_table(table, path, compression="none", row_group_size=3)
    assert predict().rows("predictions") == expected


def test_a_refinement_notices_other_inputs(bits, screen, panel):
    screen("--remove", write_table("a.txt", [["L0x"]]))

    def warnings(*flags):
        return bits("refine", "--from", "bits", *flags).err

    assert "Warning" not in warnings("--bfile", "geno", "--remove", "a.txt")
    assert "samples differ" in warnings("--bfile", "geno", "--remove", write_table("b.txt", [["L1x"]]))
    other = panel.write_columns("p.tsv", PHENO1=panel.y[::-1])
    assert "values differ" in warnings("--bfile", "geno", "--remove", "a.txt", "--pheno", other)
    panel.calls = panel.calls[::-1]
    assert "'other.bed'" in warnings("--bed", panel.write_bed("other"), "--remove", "a.txt")


def test_a_report_leaves_out_the_refinement_of_another_screen(bits, screen):
    screen()
    bits("refine", "--from", "bits", "--bfile", "geno")
    screen("--chr", 2)
    assert "is left out" in bits("report", "bits").err
    assert "<h3>Refinement" not in Path("bits.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("in_place", [False, True])
def test_a_bed_that_changes_between_reads_is_an_error(panel, in_place):
    source = read(bed=(Path("geno.bed"),))[0].source
    elsewhere = pickle.dumps(source)
    assert np.array_equal(pickle.loads(elsewhere).values(np.arange(40)), panel.calls.T, equal_nan=True)
    os.utime("geno.bed", ns=(1, 1))
    source = read(bed=(Path("geno.bed"),))[0].source
    os.replace(Panel.random(seed=2).write_bed("geno" if in_place else "new"), "geno.bed")
    for stale in (source, pickle.loads(elsewhere)):
        with pytest.raises(InputError, match="replaced or changed"):
            stale.values(np.arange(3))


def test_jobs_with_one_prefix_leave_one_whole_result(panel):
    jobs = [
        start_process("screen", "--bfile", "geno", "--lambda", number, "--checkpoint-every", 0) for number in (1, 2, 3)
    ]
    assert [(job.communicate(), job.returncode)[1] for job in jobs] == [0] * 3
    run = Run(0, "", "")
    assert run.about("screened") == run.about("trace")
    assert run.about()["command"] in run.log
    assert [path.name for path in Path().glob(".bits*")] == []
