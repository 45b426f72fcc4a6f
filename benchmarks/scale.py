"""Bounded memory, growth with the data, and Dask."""

from dataclasses import replace

import numpy as np

from benchmarks.measuring import bits, report, trace_of
from benchmarks.panels import NAM, Panel
from bits_cli.runtime.resources import parse_size


def _is_same_path(prefix: str) -> bool:
    ours, other = trace_of(prefix), trace_of()
    return ours["snp"] == other["snp"] and np.allclose(ours["log_posterior"], other["log_posterior"], 0, 1e-6)


def _bounded(job: str, panel: Panel, memory: str) -> None:
    free = bits("screen", *panel.flags())
    cost = bits("screen", *panel.flags(), "--memory", memory, "--out", "bounded")
    is_same = _is_same_path("bounded")
    comparison = f"{'the same' if is_same else 'another'} path as without a limit ({free})"
    is_met = is_same and cost.peak_bytes <= parse_size(memory)
    report(f"{job}, `--memory {memory}`", cost, comparison, f"within {memory}", is_met)


def memory() -> None:
    _bounded("`nam`", NAM, "500M")


def large() -> None:
    panel = replace(NAM, p=10 * NAM.p)
    _bounded("`nam` with ten times the markers (5.4 GB)", panel, "2G")
    report("Reading it once", f"{panel.read_once():.2f} s")


def _per_step(panel: Panel, steps: int, *flags: object) -> tuple[float, int]:
    """Seconds for a step, without the start-up; and the peak memory."""
    command = "screen", *panel.flags(), "--lambda", 100, "--stop", "size", *flags, "--max-size"
    bits(*command, 10)
    short, long = (bits(*command, size, repeats=3) for size in (10, 10 + steps))
    return (long.seconds - short.seconds) / steps, long.peak_bytes


def growth() -> None:
    seconds, peak = _per_step(NAM, 100)
    report("`nam`, steps 11 to 110", f"{1000 * seconds:.1f} ms a step, {peak / 2**20:,.0f} MiB")
    for what, panel in (("markers", replace(NAM, p=10 * NAM.p)), ("samples", replace(NAM, n=10 * NAM.n))):
        own_seconds, own_peak = _per_step(panel, 100)
        ratios = own_seconds / seconds, own_peak / peak
        cost = f"{1000 * own_seconds:.1f} ms a step, {own_peak / 2**20:,.0f} MiB"
        comparison = f"{ratios[0]:.1f}× the time, {ratios[1]:.1f}× the memory"
        report(f"Ten times the {what}", cost, comparison, "at most 10×", max(ratios) <= 10)


def cluster() -> None:
    """With few markers, a step on Dask is nearly all overhead."""
    for panel in (Panel("nam", NAM.n, 2000), Panel("nam", 500_000, 2000)):
        alone, shared = (_per_step(panel, 200, *flags)[0] for flags in ([], ["--workers", 2]))
        comparison = f"{1000 * (shared - alone):.1f} ms more than in one process"
        report(f"{panel.n:,} × {panel.p:,}, `--workers 2`", f"{1000 * shared:.1f} ms a step", comparison)
    bits("screen", *NAM.flags())
    cost = bits("screen", *NAM.flags(), "--workers", 2, "--out", "shared")
    is_same = _is_same_path("shared")
    comparison = f"{'the same' if is_same else 'another'} path as in one process"
    report("`nam`, default screen, `--workers 2`", f"{cost.seconds:.2f} s", comparison, "the same path", is_same)
