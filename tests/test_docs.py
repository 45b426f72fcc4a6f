"""The examples and the manual, run as they are written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bits_cli.results import schemas
from tests.data import write_table
from tests.running import ROOT, Run, need

EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def command_on_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture
def clone():
    Path("examples").symlink_to(EXAMPLES)


def blocks_of(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def printed_by(commands):
    """Its lines, without the times."""
    done = subprocess.run(["sh", "-eu"], input=commands, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert done.returncode == 0, done.stdout
    return [re.sub(r"^\d{4}-\S+ ", "", line) for line in done.stdout.splitlines() if "Compiling code" not in line]


def words_and_numbers(text):
    parts = re.split(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[+-]\d+)?)(?![\w])", re.sub("─+", "─", " ".join(text.split())))
    return parts[::2], [float(number) for number in parts[1::2]]


def test_the_example_finds_its_strongest_causal_markers(bits):
    run = bits("screen", "--bed", EXAMPLES / "geno.bed", "--pheno", EXAMPLES / "starch.tsv", "--lambda", "p/n")
    causal = dict(line.split() for line in (EXAMPLES / "causal.tsv").read_text().splitlines()[1:])
    assert set(run.column("screened", "snp")[:3]) == {snp for snp, effect in causal.items() if abs(float(effect)) > 0.5}


@pytest.mark.slow
def test_the_tutorial_shows_what_it_prints(clone):
    for commands, shown in zip(blocks_of("docs/tutorial.md", "sh"), blocks_of("docs/tutorial.md", "text"), strict=True):
        (words, numbers), expected = words_and_numbers("\n".join(printed_by(commands))), words_and_numbers(shown)
        assert words == expected[0]
        assert numbers == pytest.approx(expected[1], rel=0.06, abs=0)  # A p-value has two digits.
    assert Path("build/starch.html").read_text(encoding="utf-8").count("<img") == 5


def test_the_first_commands_of_the_readme(clone):
    printed_by(blocks_of("README.md", "sh")[0].replace(".venv/bin/", ""))
    assert "G03g260" in Path("build/starch.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_real_mice_are_predicted(bits, mouse):
    fam = [line.split() for line in Path("mouse.fam").read_text().splitlines()]
    bits("loci", "--bed", mouse, "--remove", write_table("new.txt", [cells[:2] for cells in fam[4::5]]))
    truth = {cells[1]: float(cells[5]) for cells in fam[4::5] if cells[5] != "NA"}
    rows = [
        row for row in bits("predict", "--model", "bits", "--bed", mouse).rows("predictions") if row["iid"] in truth
    ]
    assert np.corrcoef(list(truth.values()), [row["prediction"] for row in rows])[0, 1] > 0.65
    assert np.mean([row["lower"] < truth[row["iid"]] < row["upper"] for row in rows]) > 0.9


@pytest.mark.slow
def test_the_python_examples(extra):
    extra("sklearn")
    code = "\n".join(blocks_of("docs/python.md", "python"))
    loci, _, screened, score = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).splitlines()
    assert loci.startswith("[{'snp': 'm770'") and screened.startswith("['m770', ")
    assert float(score) > 0.5


def test_every_link_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in (ROOT / "README.md", EXAMPLES / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, file, anchor)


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
