import gzip
import importlib.util
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import typer
from hypothesis import HealthCheck, settings

from bits_cli.cli import main
from bits_cli.workflows.compiling import SIGNATURES
from tests import signatures
from tests.data import Panel
from tests.running import Run, need, prefix_of

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("BITS_TEST_EXAMPLES", "40")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The workers of pytest-xdist share the cores, so they inherit what the command sets for itself.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
typer.main.get_command = cache(typer.main.get_command)  # Building it takes as long as a small run.


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def bits_compile_covers_every_kernel():
    yield
    if (unlisted := signatures.take_unlisted()) and os.environ.get("BITS_TEST_RECORD"):
        with SIGNATURES.open("a", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in unlisted)
    else:
        assert not unlisted, "`make signatures` adds these to the list of `bits compile`."


@pytest.fixture
def bits(monkeypatch, capsys):
    """The command, run in this process."""

    def run(*arguments):
        words = [str(word) for word in arguments]
        monkeypatch.setattr(sys, "argv", ["bits", *words])
        capsys.readouterr()
        code = main.run()
        return Run(code, *capsys.readouterr(), prefix_of(words))

    return run


@pytest.fixture
def panel():
    panel = Panel.random(missing=0.05)
    panel.write_bed("geno")
    panel.write_columns("pheno.tsv", height=panel.y)
    return panel


@pytest.fixture
def screen(bits, panel):
    return lambda *arguments: bits("screen", "--bed", "geno.bed", *arguments)


@pytest.fixture
def families():
    panel = Panel.related(major=0.55, polygenic=0.25)
    panel.write_bed("kin")
    return panel


@pytest.fixture
def loci(bits, families):
    return lambda *arguments: bits("loci", "--bfile", "kin", *arguments)


@pytest.fixture
def clean(screen):
    return screen("--pheno", "pheno.tsv", "--out", "clean")


@pytest.fixture
def extra():
    return lambda module: need(importlib.util.find_spec(module), f"{module} is not installed")


@pytest.fixture
def plink2():
    need(shutil.which("plink2"), "plink2 is not installed (Debian package plink2)")

    def run(*arguments):
        command = ["plink2", "--threads", "1", "--memory", "1000", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


@pytest.fixture
def public_data():
    folder = os.environ.get("BITS_TEST_DATA")
    need(folder and Path(folder).is_dir(), "BITS_TEST_DATA does not name a folder with the public data sets")
    return Path(folder)


@pytest.fixture
def gemma_examples():
    folder = Path("/usr/share/doc/gemma/example")
    need((folder / "mouse_hs1940.bed.gz").exists(), "the mouse data are not installed (Debian package gemma-doc)")
    return folder


@pytest.fixture
def mouse(gemma_examples):
    for extension in ("bed", "bim", "fam"):
        packed = (gemma_examples / f"mouse_hs1940.{extension}.gz").read_bytes()
        Path(f"mouse.{extension}").write_bytes(gzip.decompress(packed))
    return "mouse.bed"
