"""`bits compile`, and what a run says when it has to compile."""

import os
import subprocess
import sys

import pytest

from tests.data import Panel
from tests.running import Run, assert_same_paths, run_process


@pytest.fixture
def fresh(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda *arguments: run_process(*arguments, env=environment)


@pytest.mark.slow
def test_a_run_says_once_that_it_compiles(fresh, panel):
    first, later = (fresh("screen", "--bfile", "geno") for _ in range(2))
    assert (first.err.count("Compiling"), first.log.count("Compiling")) == (1, 1)
    assert "Compiling" not in later.err + later.log + str(first.about())


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.05])
def test_the_sweep_comes_from_a_second_process(bits, missing, tmp_path):
    Panel.random(missing=missing).write_bed("geno")
    script = (
        "import bits_cli; bits_cli.screen('geno', threads=2, memory='4G', out='own');"
        "from bits_cli.model.path.gains import sweep; print(len(sweep.stats.cache_hits), len(sweep.stats.cache_misses))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "1 0\n"
    assert_same_paths(Run(0, "", "", "own"), bits("screen", "--bfile", "geno"))


@pytest.mark.slow
def test_no_usual_run_compiles_afterwards(fresh, tmp_path):
    filled = fresh("compile")
    assert filled.code == 0
    assert f"They are in {tmp_path / 'cache'}." in filled.err
    assert "Compiled 0 kernels" in fresh("compile").err
    entries = set((tmp_path / "cache").rglob("*.kernel"))
    panel = Panel.related(n=300, p=4200)
    panel.write_bed("geno")
    panel.write_columns("sick.tsv", sick=1 + (panel.y > 51))
    small = panel.take(columns=slice(100))
    small.calls[:, ::2] *= 0.9
    pheno = "--pheno", panel.write_columns("y.tsv", y=panel.y)
    for arguments in (
        ["screen", "--bfile", "geno", "--proxies", 0.8, "--pcs", 2, "--scan"],
        ["screen", "--bfile", "geno", "--pheno", "sick.tsv", "--family", "binomial", "--lambda", 30],
        ["screen", "--vcf", small.write_vcf("geno.vcf", "DS"), *pheno],
        ["loci", "--hapmap", panel.write_hapmap("geno.hmp"), *pheno, "--solver", "iterative", "--scan"],
        ["predict", "--model", "bits", "--bfile", "geno"],
        ["cv", "--bfile", "geno", "--splits", 1],
    ):
        run = fresh(*arguments)
        assert (run.code, "Compiling" in run.err) == (0, False), arguments
    assert set((tmp_path / "cache").rglob("*.kernel")) == entries
