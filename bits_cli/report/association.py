"""The genome-wide figures of loci and scans."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.arrays import Floats, Indices
from bits_cli.report.canvas import COLOURS, Figure, label_of
from bits_cli.report.genome import Genome
from bits_cli.results.summaries import SURE, Row

LOG_P = "−log₁₀ p"
ALONE, BEST = "each marker alone", "best trait"  # What a scan's p-values are of.
GREYS = "#55626e", "#9aa7b3"
_GRID = 1200, 300  # Points in one cell of it cannot be told apart.
_MOST_NUMBERED = 30


def distinct(x: Floats, y: Floats) -> Indices:
    columns, rows = ((own - own.min()) / (np.ptp(own) or 1) * size for own, size in zip((x, y), _GRID, strict=True))
    cells = np.full((_GRID[0] + 1, _GRID[1] + 1), -1)
    cells[columns.astype(int), rows.astype(int)] = np.arange(len(x))
    return cells[cells >= 0]


def heights_in(scan: pa.Table, markers: list[Row]) -> Floats:
    """NaN for a marker that the scan could not test."""
    rows = pc.index_in(pa.array([row["marker_index"] for row in markers], pa.int64()), scan["marker_index"])
    return np.asarray(scan["neg_log10_p"].take(rows).to_numpy(), float)


def manhattan(
    figure: Figure, genome: Genome, scan: pa.Table | None, loci: list[Row], test: str, unexplained: Sequence[str] = ()
) -> None:
    """Without a scan, only the loci, each at its p-value given the others."""
    axes, heights = figure.subplots(), [row["neg_log10_p"] for row in loci]
    if scan is not None:
        x, y = genome.places(scan), scan["neg_log10_p"].to_numpy()
        shades = pc.dictionary_encode(scan["chrom"].fill_null("")).combine_chunks().indices.to_numpy() % 2
        shown = distinct(x, y)
        for shade, grey in enumerate(GREYS):
            own = shown[shades[shown] == shade]
            axes.plot(x[own], y[own], ".", color=grey, markersize=3, markeredgewidth=0)
        axes.axhline(-np.log10(0.05 / len(y)), color="#444444", linestyle=":", linewidth=0.8, label="Bonferroni, 5%")
        heights = heights_in(scan, loci).tolist()
        is_named = pc.is_in(scan["snp"], pa.array(unexplained, pa.string())).to_numpy()
        # IDs can repeat, so the name alone may also fit a marker without a peak.
        if (peaks := is_named & (y > -np.log10(0.05 / len(y)) / 2)).any():
            axes.plot(x[peaks], y[peaks], "x", color=COLOURS[0], markersize=5, label="no locus explains it")
    points = [(genome.place(row), height) for row, height in zip(loci, heights, strict=True)]
    _mark_loci(axes, loci, points)
    tops: dict[int, tuple[float, float]] = {}
    for row, point in zip(loci, points, strict=True):
        number = row["region"] or row["locus"]
        tops[number] = max(tops.get(number, point), point, key=lambda own: own[1])
    for number, point in list(tops.items())[:_MOST_NUMBERED]:
        axes.annotate(str(number), point, (0, 6), textcoords="offset points", ha="center", color=COLOURS[1])
    axes.set_ylabel(f"{LOG_P}, {'given the other loci' if scan is None else test}")
    axes.set_ylim(0, axes.get_ylim()[1] * 1.06)
    genome.draw_axis(axes)
    if loci and loci[0]["region"]:
        axes.set_xlabel(f"{axes.get_xlabel()}; the numbers above the loci are their regions")
    figure.legend(frameon=False, loc="outside upper right", ncols=4)


def _mark_loci(axes: Any, loci: list[Row], points: list[tuple[float, float]]) -> None:
    for is_sure, label in ((True, f"locus, probability ≥ {SURE}"), (False, "locus, less sure")):
        if own := [point for row, point in zip(loci, points, strict=True) if (row["probability"] >= SURE) == is_sure]:
            style = {"markerfacecolor": COLOURS[1] if is_sure else "white", "markersize": 5, "clip_on": False}
            axes.plot(*zip(*own, strict=True), "D", color=COLOURS[1], label=label, **style)


def quantiles(figure: Figure, scan: pa.Table, inflation: float) -> None:
    axes, observed = figure.subplots(), np.sort(scan["neg_log10_p"].to_numpy())[::-1]
    expected = -np.log10((np.arange(len(observed)) + 0.5) / len(observed))
    shown = distinct(expected, observed)
    axes.axline((0, 0), slope=1, color=COLOURS[1], linewidth=0.8)
    axes.plot(expected[shown], observed[shown], ".", color=GREYS[0], markersize=4, markeredgewidth=0)
    axes.set(xlabel=f"Expected {LOG_P}", ylabel=f"Observed {LOG_P}", xlim=(0, None), ylim=(0, None))
    axes.set_title(f"Inflation factor {inflation:.3f}", loc="left", fontsize=9)


def loci_of_traits(figure: Figure, genome: Genome, loci: dict[str, list[Row]]) -> None:
    axes = figure.subplots()
    rows = [(row, (genome.place(row), number)) for number, own in enumerate(loci.values()) for row in own]
    _mark_loci(axes, [row for row, _ in rows], [point for _, point in rows])
    axes.set_yticks(range(len(loci)), [label_of(trait, 20) for trait in loci], fontsize=7)
    axes.set_ylim(len(loci) - 0.5, -0.5)
    axes.grid(axis="y", color="#dddddd", linewidth=0.5)
    genome.draw_axis(axes)
    figure.legend(frameon=False, loc="outside upper right", ncols=2)
