"""Timing whole processes, and printing the results as Markdown rows."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyarrow.parquet as pq

from bits_cli.runtime.resources import parse_size

FOLDER = Path(os.environ.get("BITS_BENCH_FOLDER", "build/bench")).absolute()
BITS = [sys.executable, "-m", "bits_cli"]

# A child starts with its parent's peak memory, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak * (1 if sys.platform == "darwin" else 1024))
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: int

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_bytes / 2**20:,.0f} MiB"


def measure(*command: object, repeats: int = 1, **environment: str) -> Cost:
    """The median time and the highest peak."""
    # An installed package has its bytecode.
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"} | environment
    launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
    runs = [subprocess.check_output(launch, env=settings, cwd=FOLDER).split() for _ in range(repeats)]
    return Cost(median(float(run[0]) for run in runs), max(int(run[1]) for run in runs))


def bits(*arguments: object, repeats: int = 1, **environment: str) -> Cost:
    return measure(*BITS, *arguments, "--quiet", repeats=repeats, **environment)


def in_turn(*jobs: Callable[[], Cost], rounds: int = 3) -> list[Cost]:
    """After one run of the first job, to compile. Taking turns, the jobs suffer alike when the host is busy."""
    jobs[0]()
    by_job = zip(*([job() for job in jobs] for _ in range(rounds)), strict=True)
    return [Cost(median(run.seconds for run in runs), max(run.peak_bytes for run in runs)) for runs in by_job]


def screening(*flags: object) -> Callable[[], Cost]:
    return partial(bits, "screen", *flags)


def seconds_of(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return median(times)


def trace_of(prefix: str = "bits") -> dict[str, list[Any]]:
    return pq.ParquetFile(FOLDER / f"{prefix}.trace.parquet").read().to_pydict()


def steps_kept(prefix: str = "bits") -> int:
    about = json.loads(pq.read_schema(FOLDER / f"{prefix}.trace.parquet").metadata[b"bits"])
    return sum(path["size"] for path in about["paths"])


def report(job: str, cost: object, comparison: str = "", target: str = "", is_met: bool = True) -> None:
    print(f"| {job} | {cost} | {comparison} | {target}{'' if is_met else ': MISSED'} |", flush=True)


def against(job: str, cost: Cost, other: str, seconds: float, most: float) -> None:
    ratio = cost.seconds / seconds
    report(job, cost, f"{ratio:.2f}× the time of {other} ({seconds:.2f} s)", f"at most {most:g}×", ratio <= most)


def warm_screen(*flags: object) -> Cost:
    return in_turn(screening(*flags))[0]


def plink2(*flags: object, repeats: int = 1) -> Cost:
    if not shutil.which("plink2"):
        sys.exit("The benchmarks compare with plink2. Install it (Debian package plink2).")
    return measure("plink2", *flags, "--threads", os.cpu_count(), repeats=repeats)


def is_same_path(prefix: str) -> bool:
    ours, other = trace_of(prefix), trace_of()
    return ours["snp"] == other["snp"] and np.allclose(ours["log_posterior"], other["log_posterior"], 0, 1e-6)


def bounded(job: str, flags: list[object], memory: str) -> None:
    free = bits("screen", *flags)
    cost = bits("screen", *flags, "--memory", memory, "--out", "bounded")
    is_same = is_same_path("bounded")
    comparison = f"{'the same' if is_same else 'another'} path as without a limit ({free})"
    is_met = is_same and cost.peak_bytes <= parse_size(memory)
    report(f"{job}, `--memory {memory}`", cost, comparison, f"within {memory}", is_met)
