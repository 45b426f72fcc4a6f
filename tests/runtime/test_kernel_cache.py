"""The compile cache, on a copy of the package whose source can be changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.running import ROOT

SOURCES = {
    "factor": "FACTOR = 2\n",
    "helper": """
from bits_cli import (
    factor,
)
from bits_cli.runtime.jit import inlined

@inlined
def scaled(value):
    return factor.FACTOR * value
""",
    "trial": """
from bits_cli.helper import scaled
from bits_cli.runtime.jit import kernel

@kernel
def compute(value):
    return scaled(value) + 1
""",
}
REPORT = "print(compute({}), 'loaded' if compute.stats.cache_hits else 'compiled')"


@pytest.fixture(autouse=True)
def package(in_own_folder):
    shutil.copytree(ROOT / "bits_cli", "bits_cli", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in SOURCES.items():
        Path(f"bits_cli/{name}.py").write_text(text)


def start(value=10, before=""):
    code = f"from bits_cli.trial import compute\n{before}\n{REPORT.format(value)}"
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"}
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True)


def run(*arguments, **options):
    return start(*arguments, **options).communicate()[0].strip()


def edit(name, old, new):
    path = Path(f"bits_cli/{name}.py")
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # As some installers leave it.


def entries():
    return [path for path in Path("cache").rglob("*") if path.is_file()]


def test_a_changed_helper_or_constant_runs_under_a_warm_cache():
    assert [run(), run()] == ["21 compiled", "21 loaded"]
    edit("helper", "* value", "+ value")
    assert run() == "13 compiled"
    edit("factor", "2", "5")
    assert [run(), run()] == ["16 compiled", "16 loaded"]
    assert len(entries()) == 1


def test_a_job_that_outlives_an_upgrade_does_not_pass_its_code_on():
    assert run(before="open('bits_cli/factor.py', 'w').write('FACTOR = 7')") == "21 compiled"
    assert run() == "71 compiled"


def test_jobs_that_compile_at_once_without_locks_each_keep_their_code():
    jobs = [start(value, "import fcntl; del fcntl.flock, fcntl.lockf") for value in (10, 0.25, 10, 0.25)]
    assert [job.communicate()[0].split()[0] for job in jobs] == ["21", "1.5"] * 2
    assert [run(10), run(0.25)] == ["21 loaded", "1.5 loaded"]
    assert len(entries()) == 2


def test_a_damaged_entry_is_compiled_again():
    run()
    [entry] = entries()
    entry.write_bytes(entry.read_bytes()[:-100] + bytes(100))
    assert [run(), run()] == ["21 compiled", "21 loaded"]
