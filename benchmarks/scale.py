"""Bounded memory, large data, and Dask."""

from dataclasses import replace

import numpy as np

from benchmarks.measuring import against, bits, bounded, in_turn, is_same_path, plink2, report, screening, steps_kept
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


def cluster() -> None:
    alone, cost = in_turn(screening(*NAM.flags()), screening(*NAM.flags(), "--workers", 2, "--out", "shared"))
    assert is_same_path("shared")
    against("`nam`, default screen, `--workers 2`", cost, "threads", alone.seconds, 2)
