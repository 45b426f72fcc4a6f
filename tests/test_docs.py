"""The examples and the manual, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from bits_cli.results import schemas
from tests.running import ROOT, Run, need

EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def command_on_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def code_of(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL))


def test_the_example_finds_its_strongest_causal_markers(bits):
    run = bits("screen", "--bed", EXAMPLES / "geno.bed", "--pheno", EXAMPLES / "starch.tsv", "--lambda", "p/n")
    causal = dict(line.split() for line in (EXAMPLES / "causal.tsv").read_text().splitlines()[1:])
    assert set(run.column("screened", "snp")[:3]) == {snp for snp, effect in causal.items() if abs(float(effect)) > 0.5}


def test_the_tutorial(gemma_examples):
    subprocess.run(["sh", "-eu"], input=code_of("docs/tutorial.md", "sh"), text=True, check=True)
    truth = {cells[1]: cells[5] for cells in map(str.split, Path("mouse.fam").read_text().splitlines())}
    rows = [row for row in pq.read_table("mice.predictions.parquet").to_pylist() if truth[row["iid"]] != "NA"]
    observed = [float(truth[row["iid"]]) for row in rows]
    assert np.corrcoef(observed, [row["prediction"] for row in rows])[0, 1] > 0.65
    assert np.mean([row["lower"] < value < row["upper"] for row, value in zip(rows, observed, strict=True)]) > 0.9
    regions = set(pq.read_table("mice.loci.parquet")["region"].to_pylist())
    assert Path("mice.html").read_text(encoding="utf-8").count("<img") == 3 + len(regions)


def test_the_python_example():
    printed = subprocess.check_output([sys.executable, "-c", code_of("docs/cli.md", "python")], cwd=ROOT, text=True)
    assert printed.startswith("['m770', ")


def test_the_pipeline(plink2):
    subprocess.run(["sh", EXAMPLES / "pipeline.sh", EXAMPLES / "geno", EXAMPLES / "starch.tsv", "out"], check=True)
    tested = [line.split()[2] for line in Path("out.tests.starch.glm.linear").read_text().splitlines()[1:]]
    assert "m770" in tested
    assert sorted(tested) == sorted(Path("out.snplist").read_text().split())


def test_the_slurm_script(panel):
    need(shutil.which("bash"), "bash is not installed")
    panel.write_columns("p.tsv", first=panel.y[::-1], second=panel.y)
    slurm = {"SLURM_ARRAY_TASK_ID": "2", "SLURM_CPUS_PER_TASK": "1", "SLURM_MEM_PER_NODE": "600"}
    subprocess.run(["bash", EXAMPLES / "slurm_array.sh", "geno", "p.tsv", "out"], env=os.environ | slurm, check=True)
    run = Run(0, "", "", "out/trait2")
    assert set(run.column("screened", "trait")) == {"second"}
    assert "Memory: 600M (from SLURM_MEM_PER_NODE)" in run.log


@pytest.mark.slow
def test_the_crontab_line(tmp_path):
    shutil.copytree(EXAMPLES, "trial")
    Path("bits-cli/.venv").mkdir(parents=True)
    Path("bits-cli/.venv/bin").symlink_to(Path(sys.executable).parent)
    command = (EXAMPLES / "crontab").read_text().splitlines()[-1].split(maxsplit=5)[5].replace("\\%", "%")
    done = subprocess.run(command, shell=True, env={"HOME": str(tmp_path), "PATH": os.defpath}, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert len(list(Path("trial/results").glob("20*.snplist"))) == 1


@pytest.mark.parametrize(
    "command", ["screen", "loci", "refine", "predict", "cv", "report", "simulate", "study", "compile"]
)
def test_every_flag_is_in_the_manual(bits, command):
    manual = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("cli.md", "inputs.md"))
    flags = set(re.findall(r"^  (--[a-z-]+)", bits(command, "--help").out, re.MULTILINE))
    assert flags
    assert flags <= set(re.findall(r"--[a-z-]+", manual))


def test_every_column_is_in_the_manual():
    described = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "outputs.md").read_text(encoding="utf-8")))
    columns = {name for schema in vars(schemas).values() if hasattr(schema, "empty_table") for name in schema.names}
    assert "pip" in columns
    assert columns <= described
