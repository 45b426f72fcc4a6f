"""The figures of loci and scans."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.arrays import Floats, Indices
from bits_cli.report.canvas import COLOURS, Figure, label_of
from bits_cli.report.genome import Genome
from bits_cli.results.summaries import SURE, Row

_LOG_P = "−log₁₀ p"
_GREYS = "#55626e", "#9aa7b3"
_GRID = 1200, 300  # Points in one cell of it cannot be told apart.
_MOST_NUMBERED = 30
_LEAST_FLANK = 40  # Markers on each side of a credible set.


def _distinct(x: Floats, y: Floats) -> Indices:
    columns, rows = ((own - own.min()) / (np.ptp(own) or 1) * size for own, size in zip((x, y), _GRID, strict=True))
    cells = np.full((_GRID[0] + 1, _GRID[1] + 1), -1)
    cells[columns.astype(int), rows.astype(int)] = np.arange(len(x))
    return cells[cells >= 0]


def manhattan(figure: Figure, genome: Genome, scan: pa.Table | None, loci: list[Row]) -> None:
    """Without a scan, only the loci, each at its p-value given the others."""
    axes, heights = figure.subplots(), [row["neg_log10_p"] for row in loci]
    if scan is not None:
        x, y = genome.places(scan), scan["neg_log10_p"].to_numpy()
        shades = pc.dictionary_encode(scan["chrom"].fill_null("")).combine_chunks().indices.to_numpy() % 2
        shown = _distinct(x, y)
        for shade, grey in enumerate(_GREYS):
            own = shown[shades[shown] == shade]
            axes.plot(x[own], y[own], ".", color=grey, markersize=3, markeredgewidth=0)
        axes.axhline(-np.log10(0.05 / len(y)), color="#444444", linestyle=":", linewidth=0.8, label="Bonferroni, 5%")
        heights = y[np.searchsorted(scan["marker_index"].to_numpy(), [row["marker_index"] for row in loci])].tolist()
    points = [(genome.place(row), height) for row, height in zip(loci, heights, strict=True)]
    _mark_loci(axes, loci, points)
    for row, point in zip(loci[:_MOST_NUMBERED], points, strict=False):
        axes.annotate(row["locus"], point, (0, 6), textcoords="offset points", ha="center", color=COLOURS[1])
    axes.set_ylabel(f"{_LOG_P}, {'given the other loci' if scan is None else 'each marker alone'}")
    axes.set_ylim(0, axes.get_ylim()[1] * 1.06)
    genome.draw_axis(axes)
    figure.legend(frameon=False, loc="outside upper right", ncols=3)


def _mark_loci(axes: Any, loci: list[Row], points: list[tuple[float, float]]) -> None:
    for is_sure, label in ((True, f"locus, probability ≥ {SURE}"), (False, "locus, less sure")):
        if own := [point for row, point in zip(loci, points, strict=True) if (row["probability"] >= SURE) == is_sure]:
            style = {"markerfacecolor": COLOURS[1] if is_sure else "white", "markersize": 5, "clip_on": False}
            axes.plot(*zip(*own, strict=True), "D", color=COLOURS[1], label=label, **style)


def quantiles(figure: Figure, scan: pa.Table, inflation: float) -> None:
    axes, observed = figure.subplots(), np.sort(scan["neg_log10_p"].to_numpy())[::-1]
    expected = -np.log10((np.arange(len(observed)) + 0.5) / len(observed))
    shown = _distinct(expected, observed)
    axes.axline((0, 0), slope=1, color=COLOURS[1], linewidth=0.8)
    axes.plot(expected[shown], observed[shown], ".", color=_GREYS[0], markersize=4, markeredgewidth=0)
    axes.set(xlabel=f"Expected {_LOG_P}", ylabel=f"Observed {_LOG_P}", xlim=(0, None), ylim=(0, None))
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


def locus(figure: Figure, members: list[Row], classes: list[Row], scan: pa.Table | None, value: str | None) -> None:
    """`value` names the trait's axis, and is None for cases and controls."""
    figure.set_layout_engine("none")  # Fitting the layout would take most of the time.
    region, bar, boxes = (
        figure.add_axes((left, 0.21, width, 0.72)) for left, width in ((0.07, 0.56), (0.64, 0.012), (0.78, 0.21))
    )
    points = _region(region, members, scan)
    figure.colorbar(points, cax=bar).ax.set_title("r²", fontsize=9, pad=2)
    _by_genotype(boxes, classes, value, members[0]["effect_allele"])


def _region(axes: Any, members: list[Row], scan: pa.Table | None) -> Any:
    lead = members[0]
    is_placed = lead["chrom"] is not None and bool(lead["pos"])
    column, unit = ("pos", 1e6) if is_placed else ("marker_index", 1)
    here = [row for row in members if row["chrom"] == lead["chrom"] and row[column] is not None]
    x, y = np.array([row[column] for row in here]) / unit, np.array([row["pip"] for row in here])
    if scan is not None:
        y = scan["neg_log10_p"].to_numpy()[
            np.searchsorted(scan["marker_index"].to_numpy(), [row["marker_index"] for row in here])
        ]
        others = scan.filter(pc.equal(scan["chrom"], lead["chrom"])) if is_placed else scan
        places, heights = others[column].to_numpy() / unit, others["neg_log10_p"].to_numpy()
        distances = np.nan_to_num(np.maximum(x.min() - places, places - x.max()), nan=np.inf)
        outside = np.sort(distances[(distances > 0) & np.isfinite(distances)])
        near = distances <= max(np.ptp(x), outside[: 2 * _LEAST_FLANK].max(initial=0))
        axes.plot(places[near], heights[near], ".", color=_GREYS[1], markersize=5, markeredgewidth=0, zorder=0)
    style = {"cmap": "viridis", "vmin": 0, "vmax": 1, "edgecolors": "black", "linewidths": 0.4, "clip_on": False}
    points = axes.scatter(x[1:], y[1:], 30, [row["r2"] for row in here[1:]], **style)
    axes.scatter(x[:1], y[:1], 50, [1.0], marker="D", **style)
    where = f"Chromosome {label_of(lead['chrom'])}, Mb" if is_placed else "Order in the input"
    where += f" ({len(members) - len(here)} more of the set lie elsewhere)" * (len(here) < len(members))
    axes.set(xlabel=where, ylabel="pip" if scan is None else f"{_LOG_P}, each marker alone")
    axes.set_ylim(0, 1.05 if scan is None else axes.get_ylim()[1] * 1.05)
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.locator_params("x", nbins=6, integer=not is_placed)
    return points


def _by_genotype(axes: Any, classes: list[Row], value: str | None, allele: str | None) -> None:
    places = range(len(classes))
    if value is None:
        axes.bar(places, [row["mean"] for row in classes], 0.6, color=COLOURS[0])
    else:
        names = {"whislo": "q05", "q1": "q25", "med": "median", "q3": "q75", "whishi": "q95"}
        boxes = [{key: row[name] for key, name in names.items()} for row in classes]
        axes.bxp(boxes, places, widths=0.6, showfliers=False, medianprops={"color": COLOURS[0]})
    axes.set_xticks(places, [f"{row['copies']:.3g}\n({row['samples']:,})" for row in classes], fontsize=8)
    axes.set_ylabel("Share of cases" if value is None else label_of(value, 30))
    axes.set_xlabel(f"{'Copies of ' + label_of(allele, 8) if allele else 'Value'} (samples)", labelpad=1)
