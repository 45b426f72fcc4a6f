"""Real worker processes, all on 127.0.0.1."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bits_cli.genotypes.store import Allowance
from bits_cli.journal import Journal
from tests.data import Panel
from tests.running import ROOT, Run, assert_same_paths, need, run_process, start_process, wait_until

pytestmark = pytest.mark.slow

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
LONG = "screen", "--bfile", "geno", "--stop", "size", "--max-size", 150, "--lambda", "p/n"
CHECKPOINT = Path("bits.checkpoint.npz")


@pytest.fixture(autouse=True)
def panel(extra, monkeypatch, in_own_folder, tmp_path):
    extra("distributed")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(Path(__file__).parent / "loopback_only"), str(ROOT)]))
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    panel = Panel.random(n=200, p=900, causal=10, missing=0.03, twins=True)
    panel.write_bed("geno")
    yield panel
    assert not Path("other-hosts.txt").exists(), Path("other-hosts.txt").read_text()


@pytest.fixture
def start_cluster():
    processes = []

    def start(workers, *scheduler_flags):
        def dask(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "scheduler.json"]
            with Path(f"dask{len(processes)}.txt").open("w") as log:
                processes.append(subprocess.Popen(command, stderr=log))

        dask("scheduler", "--port", "0", *scheduler_flags)
        for _ in range(workers):
            dask("worker", "--no-nanny", "--nthreads", "1", "--memory-limit", "2GB")
        wait_until(
            lambda: Path("dask0.txt").read_text().count("Starting worker compute stream") == workers, processes[0]
        )
        return processes[1:]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_local_workers_give_the_one_process_result(bits, panel):
    gapped = np.where(np.arange(200) % 4, panel.y, np.nan)
    panel.write_columns("p.tsv", a=panel.y, b=gapped, age=np.arange(200) % 9)
    flags = "screen", "--bfile", "geno", "--pheno", "p.tsv", "--covar-name", "age", "--proxies", 0.1, "--dedup"
    run, alone = run_process(*flags, "--scan", "--workers", 3), bits(*flags, "--scan", "--out", "alone")
    assert run.column("scan", "p_value") == pytest.approx(alone.column("scan", "p_value"))
    assert_same_paths(run, alone)
    assert run.rows("screened") == alone.rows("screened")
    assert run.column("proxies", "proxy") == alone.column("proxies", "proxy")
    assert len(run.err.splitlines()) == len(alone.err.splitlines()) + 1


@pytest.mark.parametrize("folder", ["short", "long" * 30])
def test_local_workers_start_with_any_temporary_folder_and_run_no_script_of_the_user_s(bits, folder):
    Path(folder).mkdir()
    Path("distributed.py").write_text("open('imported', 'w')")
    command = Path(sys.executable).with_name("bits"), "screen", "--bfile", "geno", "--workers", "2", "--quiet"
    done = subprocess.run(command, env=os.environ | {"TMPDIR": str(Path(folder).absolute())}, capture_output=True)
    assert (done.returncode, done.stderr, Path("imported").exists()) == (0, b"", False)
    assert not list(Path(folder).iterdir())


def test_workers_do_not_run_a_python_caller_s_script_again(bits):
    Path("job.py").write_text("import bits_cli\nprint('once')\nbits_cli.screen('geno', workers=2)\nprint(__file__)")
    lines = subprocess.check_output([sys.executable, "job.py"], text=True).splitlines()
    assert lines == ["once", str(Path("job.py").absolute())]


def test_every_method_on_an_existing_cluster(bits, start_cluster):
    start_cluster(2)
    for flags in (["--method", "holp"], ["--method", "fr", "--stop", "ebic"], ["--model-prior", "dpp:0.001"]):
        command = "screen", "--bfile", "geno", "--max-size", 20, *flags
        assert_same_paths(run_process(*command, "--scheduler", "scheduler.json"), bits(*command, "--out", "alone"))


def test_a_killed_worker_s_block_is_rebuilt(bits, start_cluster):
    workers = start_cluster(2)
    process = start_process(*LONG, "--scheduler", "scheduler.json", "--checkpoint-every", 0.3)
    wait_until(lambda: CHECKPOINT.exists() and len(np.load(CHECKPOINT).files) > 5, process)
    workers[0].kill()
    errors = process.communicate()[1]
    assert "was lost, and is rebuilt" in errors
    assert_same_paths(Run(process.returncode, "", errors), bits(*LONG, "--out", "alone"))


def test_a_cluster_takes_up_a_checkpoint_of_one_process(bits):
    process = start_process(*LONG, "--checkpoint-every", 0)
    wait_until(CHECKPOINT.exists, process)
    process.kill()
    process.communicate()
    run = run_process(*LONG, "--resume", "--workers", 2)
    assert "Resuming from" in run.err
    assert_same_paths(run, bits(*LONG, "--out", "alone"))


def test_sigterm_ends_local_workers_too():
    import psutil

    process = start_process(*LONG, "--workers", 2, "--checkpoint-every", 0, "--quiet")
    wait_until(CHECKPOINT.exists, process)
    children = psutil.Process(process.pid).children(recursive=True)
    process.terminate()
    assert (process.communicate()[1], process.returncode) == ("Interrupted.\n", 143)
    assert len(children) >= 2
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, timeout=5)[1])


def test_dask_s_tls_settings_are_honoured(bits, start_cluster, monkeypatch):
    need(shutil.which("openssl"), "openssl is not installed")
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -keyout key.pem -out cert.pem"
    subprocess.run(request.split(), check=True, capture_output=True)
    plain = dict(os.environ, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="1s")
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__KEY": "key.pem", f"TLS__{role}__CERT": "cert.pem"}
    for name, value in settings.items():
        monkeypatch.setenv(f"DASK_DISTRIBUTED__COMM__{name}", value)
    start_cluster(1, "--protocol", "tls")
    run = run_process("screen", "--bfile", "geno", "--scheduler", "scheduler.json")
    assert "Worker tls://127.0.0.1" in run.log
    assert_same_paths(run, bits("screen", "--bfile", "geno", "--out", "alone"))
    run_process("screen", "--bfile", "geno", "--scheduler", "scheduler.json", env=plain).refused("TLS")


def test_what_a_cluster_cannot_do_is_refused(bits, panel):
    bits("screen", "--bfile", "geno", "--scheduler", "absent.json").refused("absent.json", "scheduler file")
    bits("screen", "--bfile", "geno", "--workers", 2, "--memory", "500M").refused("2 workers", "--memory")
    flags = "--hapmap", panel.write_hapmap("g.hmp"), "--pheno", panel.write_columns("p.tsv", y=panel.y)
    bits("screen", *flags, "--workers", 2).refused("--make-pgen")


def test_the_jobqueue_example_with_a_slurm_that_runs_jobs_here(bits, monkeypatch, tmp_path):
    need(sys.platform == "linux", "the stand-in for Slurm needs Linux")
    scripts = {"sbatch": 'cp "$1" job.$$; setsid bash job.$$ >job.$$.txt 2>&1 & echo $!', "scancel": 'kill -- "-$1"'}
    for name, script in scripts.items():
        Path(name).write_text(f"#!/bin/bash\n{script}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    command = [sys.executable, ROOT / "examples" / "dask_slurm.py", "lo", "2", "--bfile", "geno"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert "Using 2 Dask workers" in done.stderr
    assert_same_paths(Run(done.returncode, "", done.stderr), bits("screen", "--bfile", "geno", "--out", "alone"))


def test_kinship_and_components_on_workers(bits):
    flags = "screen", "--bfile", "geno", "--kinship", "markers", "--polygenic", 0.4, "--pcs", 2, "--lambda", 5
    assert_same_paths(run_process(*flags, "--workers", 2), bits(*flags, "--out", "alone"))


@pytest.mark.parametrize("flag", ["--pgen", "--bgen"])
def test_workers_look_ahead_on_other_formats(bits, plink2, extra, flag):
    extra("pgenlib")
    panel = Panel.related(n=120, p=4500, causal=10)
    panel.write_bed("wide")
    plink2("--bfile", "wide", "--make-pgen", "--export", "bgen-1.2", "ref-first", "--out", "x")
    flags = "screen", "--pheno", panel.write_columns("p.tsv", y=panel.y), "--stop", "size", "--max-size", 40
    run = run_process(*flags, flag, f"x.{flag[2:]}", "--workers", 2)
    assert_same_paths(run, bits(*flags, "--bfile", "wide", "--out", "alone"))


def test_a_worker_that_takes_over_a_block_shares_its_memory():
    from bits_cli.cluster.remote import Caller, RemoteBlock

    def recipes_after_a_loss(spare):
        blocks = [RemoteBlock(None, Allowance(1, spare), 100, worker, is_built=True) for worker in "abc"]
        caller = Caller(None, "run", blocks, Journal())
        blocks[0].is_built = False
        caller._move(blocks[0], "b")
        return [None if block.is_built else caller._recipe(block).allowance.spare_bytes for block in blocks]

    assert recipes_after_a_loss(1100) == [500, 500, None]
    with pytest.raises(ConnectionError, match="lacks the memory"):
        recipes_after_a_loss(99)


def test_cases_and_controls_on_workers(bits, panel):
    flags = "--pheno", panel.write_columns("p.tsv", y=(panel.y > np.median(panel.y)) * 1), "--family", "binomial"
    command = "screen", "--bfile", "geno", *flags, "--lambda", 5, "--max-size", 8
    assert_same_paths(run_process(*command, "--workers", 2), bits(*command, "--out", "alone"))


def test_the_workers_server_is_prepared_once():
    code = """
from bits_cli.runtime import processes
calls = []
processes.forkserver.ensure_running = lambda: calls.append(1)
assert processes.prepare_workers() == processes.prepare_workers()
assert len(calls) <= 1
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


@pytest.mark.parametrize(
    "flags",
    [["--solver", "exact"], ["--solver", "iterative", "--loco"], ["--solver", "iterative", "--pheno", "ill.tsv"]],
)
def test_loci_on_workers_are_those_of_one_process(bits, families, flags):
    families.write_columns("ill.tsv", ill=1 + (families.y > np.median(families.y)))
    command = "loci", "--bfile", "kin", "--scan", *flags, "--family", "binomial" if "ill.tsv" in flags else "gaussian"
    run, alone = run_process(*command, "--workers", 2), bits(*command, "--out", "alone")
    assert run.column("credible", "snp") == alone.column("credible", "snp") != []
    for table, column in [("credible", "pip"), ("scan", "neg_log10_p"), ("weights", "weight")]:
        assert run.column(table, column) == pytest.approx(alone.column(table, column), rel=5e-3, abs=1e-3)


def test_an_iterative_screen_on_workers_is_that_of_one_process(bits, families):
    command = "screen", "--bfile", "kin", "--kinship", "markers", "--solver", "iterative", "--lambda", "p/n,10"
    assert_same_paths(run_process(*command, "--workers", 2), bits(*command, "--out", "alone"), tolerance=0.01)


def test_a_killed_worker_changes_no_locus(bits, families, start_cluster):
    workers = start_cluster(2)
    command = "loci", "--bfile", "kin", "--solver", "iterative"
    process = start_process(*command, "--scheduler", "scheduler.json", "--checkpoint-every", 0)
    wait_until(Path("bits.loci-checkpoint.npz").exists, process)
    workers[0].kill()
    errors = process.communicate()[1]
    assert "was lost, and is rebuilt" in errors
    run, alone = Run(process.returncode, "", errors), bits(*command, "--out", "alone")
    assert run.column("credible", "snp") == alone.column("credible", "snp") != []
    assert run.column("credible", "pip") == pytest.approx(alone.column("credible", "pip"), abs=1e-3)
