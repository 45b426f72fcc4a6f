"""Bounded memory, growth with the data, and Dask."""

from dataclasses import replace

import numpy as np

from benchmarks.measuring import against, bits, bounded, is_same_path, plink2, report, steps_kept, warm_screen
from benchmarks.panels import NAM, Panel


def memory() -> None:
    bounded("`nam`", NAM.flags(), "500M")


def large() -> None:
    cohort()
    panel = replace(NAM, p=10 * NAM.p)
    bounded("`nam` with ten times the markers (5.4 GB)", panel.flags(), "2G")
    report("Reading it once", f"{panel.read_once():.2f} s")


def cohort() -> None:
    """Two sizes, to show what grows faster than the data."""
    for n in (25_000, 100_000):
        panel = Panel("outbred", n, 100_000)
        flags = *panel.flags(), "--covar", panel.write("covariate", np.random.default_rng(1).normal(size=(10, n)))
        glm = plink2(*flags, "--glm", "hide-covar", "--out", "glm")
        screen = bits("screen", *flags)
        jobs = {
            f"`screen`, ten covariates ({steps_kept()} steps)": screen,
            "`loci --kinship none --pcs 10`": bits("loci", *panel.flags(), "--kinship", "none", "--pcs", 10),
        }
        for job, cost in jobs.items():
            report(
                f"{n:,} × 100,000, {job}", cost, f"{cost.seconds / glm.seconds:.2f}× the time of `plink2 --glm` ({glm})"
            )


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
    alone = warm_screen(*NAM.flags())
    cost = bits("screen", *NAM.flags(), "--workers", 2, "--out", "shared", repeats=3)
    assert is_same_path("shared")
    against("`nam`, default screen, `--workers 2`", cost, "threads", alone.seconds, 2)
