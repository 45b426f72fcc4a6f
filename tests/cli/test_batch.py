"""The command with nobody watching."""

import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bits_cli import __version__
from bits_cli.runtime.simd import host_has
from tests.data import Panel
from tests.running import BITS, ROOT, Run, assert_same_paths, files_here, run_process, start_process, wait_until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("flags", [["--help"], ["--version"], ["screen", "--help"]])
def test_help_and_version_import_nothing_heavy(flags):
    run = run_process(*flags, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip().split(".")[0] for line in run.err.splitlines()}
    assert (run.code, "typer" in imported) == (0, True)
    assert not imported & {"numba", "numpy", "scipy", "pyarrow", "matplotlib"}
    assert run.out == f"bits {__version__}\n" or "Usage" in run.out


def test_an_unknown_flag_is_bad_input(bits):
    bits("screen", "--bde", "x").refused("--bde")


def test_without_a_terminal_a_few_timestamped_lines(screen):
    run = screen()
    assert 1 <= len(run.err.splitlines()) <= 5
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\dT\S+ [ -~]+", line) for line in run.err.splitlines())
    assert run.out == ""
    assert re.search(r"Threads: \d+ \(from .+\)\. Memory: \d+[MGT] \(from .+\)", run.log)
    assert screen("--quiet").err == ""


def test_on_a_terminal_it_ends_with_tables(panel):
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen([*BITS, "screen", "--bfile", "geno"], stderr=theirs, env=environment) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):
            while True:
                shown += terminal.read(4096)
    assert process.returncode == 0
    assert all(text in shown.decode() for text in ("\x1b[", "Top markers", "stop_reason", "n*log(n)/p"))


def test_users_text_stays_text(screen, panel):
    panel.snps[:] = [f"=SUM({number})" for number in range(40)]
    panel.write_bed("geno")
    run = screen("--pheno", panel.write_columns("p.tsv", **{"\x1b[2Jred": panel.y}), "--print", "table")
    assert "\x1b" not in run.out + run.err + run.log
    assert run.out.splitlines()[1].startswith("\\x1b[2Jred\t'=SUM(")
    assert run.column("screened", "trait")[0] == "\x1b[2Jred"


def test_an_empty_environment_with_nowhere_to_cache(panel, clean, tmp_path):
    """Files stand where the cache folders would be, which stops root too."""
    shutil.copytree(ROOT / "bits_cli", "install/bits_cli", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path.parent for path in Path("install").rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    Path("home").touch()
    Path("scratch").mkdir()
    environment = {"PYTHONPATH": "install", "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "scratch")}
    run = run_process("screen", "--bfile", "geno", "--quiet", env=environment, stdin=subprocess.DEVNULL)
    assert_same_paths(run, clean)
    assert run.err == ""
    assert list(Path("scratch").glob("bits-cli-*/*/*.kernel"))
    report = run_process("report", "bits", "--quiet", env=environment)
    assert (report.code, report.err) == (0, "")


def test_pipes_that_close_early(panel, clean):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*BITS, "screen", "--bfile", "geno", "--print", "table"], stdout=writer, stderr=writer)
    os.close(writer)
    assert_same_paths(Run(done.returncode, "", ""), clean)


def test_jobs_that_start_at_once_share_a_folder_and_a_cold_cache(panel, clean, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    prefixes = ["new/a", "new/b", "new/b"]
    jobs = [start_process("screen", "--bfile", "geno", "--out", prefix, env=environment) for prefix in prefixes]
    errors = [job.communicate()[1] for job in jobs]
    for job, error, prefix in zip(jobs, errors, prefixes, strict=True):
        assert_same_paths(Run(job.returncode, "", error, prefix), clean)
    assert len(os.listdir("new")) == 8
    assert_same_paths(run_process("screen", "--bfile", "geno", env=environment), clean)


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_leaves_the_earlier_results_and_nothing_else(bits, stop, code):
    Panel.random(n=1500, p=4000).write_bed("geno")
    bits("screen", "--bfile", "geno", "--lambda", 1, "--max-size", 2)
    before = files_here()
    process = start_process("screen", "--bfile", "geno", "--stop", "size", "--max-size", 4000)
    assert "Screening" in process.stderr.readline()
    process.send_signal(stop)
    assert (process.communicate()[1], process.returncode) == ("Interrupted.\n", code)
    assert files_here() == before


def test_a_signal_inside_llvm_waits_for_the_next_step():
    script = """
import signal
from llvmlite import binding
from bits_cli.cli import interrupts
interrupts.listen()
binding.ffi.register_lock_callback(*(callbacks := (lambda: signal.raise_signal(signal.SIGTERM), lambda: None)))
binding.get_process_triple()
binding.ffi.unregister_lock_callback(*callbacks)
try:
    interrupts.raise_if_interrupted()
except interrupts.Interrupted as interruption:
    print(interruption.exit_code)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "143\n"


def test_a_signal_while_writing_leaves_no_temporary_file():
    process = start_process("simulate", "--design", "nam")
    wait_until(lambda: os.listdir(), process)
    process.terminate()
    process.communicate()
    assert (process.returncode, os.listdir()) == (143, [])


def test_a_full_disk_leaves_the_earlier_results_and_nothing_else(screen):
    screen()
    before = files_here()

    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    run = run_process("screen", "--bfile", "geno", "--quiet", "--w", 0.4, preexec_fn=limit_file_size, env=environment)
    assert (run.code, run.err) == (1, "Error: bits.screened.parquet: File too large.\n")
    assert files_here() == before


def test_the_installed_command_is_this_one():
    command = Path(sys.executable).with_name("bits")
    assert subprocess.check_output([command, "--version"], text=True) == f"bits {__version__}\n"


@pytest.fixture(params=["generic", "haswell"])
def older_processor(request, tmp_path_factory):
    """The environment of a run whose kernels have no vectors beyond SSE2, or none beyond AVX2."""
    if request.param != "generic" and not host_has("avx512f"):
        pytest.skip("the other tests run this CPU's own kernels, which are no wider")
    features = {"NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+popcnt"} if request.param != "generic" else {}
    cache = tmp_path_factory.getbasetemp() / request.param  # The tests share most of their kernels.
    return os.environ | {"NUMBA_CPU_NAME": request.param, "NUMBA_CACHE_DIR": str(cache)} | features


def test_an_older_processor_gives_the_same_path(bits, older_processor):
    Panel.random(n=8100, p=4100, causal=12, missing=0.05).write_bed("geno")
    # Enough markers to look ahead, so that the kernels of wide passes run too.
    assert_same_paths(run_process("screen", "--bfile", "geno", env=older_processor), bits("screen", "--bfile", "geno"))


def test_an_older_processor_gives_the_same_path_on_dosages(bits, older_processor):
    panel = Panel.random(n=200, p=60, causal=6, missing=0.002)
    panel.calls[:] = np.round(0.9 * panel.calls + np.random.default_rng(1).uniform(0, 0.2, panel.calls.shape), 3)
    panel.write_vcf("geno.vcf", "DS")
    panel.write_columns("y.tsv", y=panel.y)
    flags = "screen", "--vcf", "geno.vcf", "--dosage", "--pheno", "y.tsv"
    assert_same_paths(run_process(*flags, env=older_processor), bits(*flags))


def test_cached_code_is_loaded_without_the_compiler(panel, clean):
    run = run_process("screen", "--bfile", "geno", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert_same_paths(run, clean)
    assert "numba.np.arraymath" not in run.err
    assert "pandas.core" not in run.err
