import signal
from pathlib import Path

import numpy as np
import pytest

from bits_cli.cli.interrupts import Interrupted
from bits_cli.results.checkpoint import Checkpoint
from tests.data import Panel
from tests.running import assert_same_paths, start_process, wait_until

pytestmark = pytest.mark.slow

CHECKPOINT = Path("bits.checkpoint.npz")
FLAGS = "--pheno", "two.tsv", "--stop", "size", "--max-size", 6, "--checkpoint-every", 0


@pytest.fixture
def interrupted(screen, panel, monkeypatch):
    panel.write_columns("two.tsv", first=panel.y, second=np.where(np.arange(61) % 7, panel.y[::-1], np.nan))

    def run(checkpoints, *flags):
        left, save = iter(range(checkpoints - 1)), Checkpoint.save_if_due

        def save_and_stop(checkpoint, state):
            save(checkpoint, state)
            if next(left, None) is None:
                raise Interrupted(signal.SIGTERM)

        with monkeypatch.context() as patch:
            patch.setattr(Checkpoint, "save_if_due", save_and_stop)
            stopped = screen(*FLAGS, *flags)
        assert (stopped.code, "--resume" in stopped.err) == (143, True)

    return run


@pytest.mark.parametrize("checkpoints", [1, 5, 6, 15, 16, 17, 25, 32])
@pytest.mark.parametrize("flags", [[], ["--model-prior", "dpp:0.01", "--proxies", 0.05]])
def test_a_run_goes_on_from_any_checkpoint(screen, interrupted, checkpoints, flags):
    interrupted(checkpoints, *flags)
    assert not Path("bits.screened.parquet").exists()
    run, whole = screen(*FLAGS, *flags, "--resume", "--threads", 1), screen(*FLAGS, *flags, "--out", "whole")
    for name in ("screened", "trace", "proxies")[: 3 if flags else 2]:
        assert run.rows(name) == whole.rows(name)
    assert run.about()["paths"] == whole.about()["paths"]
    assert ("Screening 'first'" in run.err) == (checkpoints < 16)
    assert not list(Path().glob("*checkpoint*"))


def test_changed_options_or_inputs_are_refused(screen, panel, interrupted):
    interrupted(3)
    saved = CHECKPOINT.read_bytes()
    screen(*FLAGS, "--resume", "--w", 0.2).refused("--resume", "--w")
    panel.calls[0, :] = 0
    panel.write_bed("geno")
    screen(*FLAGS, "--resume").refused("--resume", "geno.bed")
    assert CHECKPOINT.read_bytes() == saved
    CHECKPOINT.write_bytes(saved[:200])
    screen(*FLAGS, "--resume").refused("damaged")


def test_without_a_checkpoint_it_starts_afresh(screen, clean):
    assert_same_paths(screen("--resume"), clean)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_after_a_signal(bits, stop):
    Panel.random(n=700, p=5000, causal=20).write_bed("geno")
    flags = "screen", "--bfile", "geno", "--stop", "size", "--max-size", 300
    process = start_process(*flags, "--checkpoint-every", 0)
    wait_until(CHECKPOINT.exists, process)
    process.send_signal(stop)
    process.communicate()
    run = bits(*flags, "--resume")
    assert "Resuming from" in run.err
    assert_same_paths(run, bits(*flags, "--out", "whole"), tolerance=1e-9)
    assert not list(Path().glob("*checkpoint*"))
