"""The figure of one region: its credible sets, and the trait by each lead's genotype."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.arrays import Floats
from bits_cli.report.association import GREYS, LOG_P, distinct, heights_in
from bits_cli.report.canvas import COLOURS, Figure, label_of
from bits_cli.report.genes import TRACK_INCHES, track
from bits_cli.report.genome import Genome, positions
from bits_cli.results.summaries import Row, ShownRegion, has_position

_LEAST_FLANK = 15  # Markers on each side.
_SHAPES = "os^vPX<>"
_ACROSS = 4
_PLOT_INCHES, _LABEL_INCHES = 2.7, 0.85
_DOTS = {"cmap": "viridis", "vmin": 0, "vmax": 1, "edgecolors": "black", "linewidths": 0.4, "clip_on": False}


@dataclass(frozen=True)
class Panels:
    """What is drawn for each locus, beside or below the region."""

    draw: Callable[[Any, Row, bool], None]  # Given the axes, the locus, and whether it is the first in its row.
    inches: float = 1.35
    margin: float = 0.0  # For long labels on the left, as a share of the figure's width.


def by_genotype(classes: dict[int, list[Row]], value: str | None) -> Panels:
    """`value` names the trait's axis, and is None for cases and controls."""
    return Panels(lambda axes, lead, _: _by_genotype(axes, classes[lead["locus"]], value, lead["effect_allele"]))


@dataclass(frozen=True)
class View:
    """One region, with what is known around it."""

    region: ShownRegion
    linked: list[Row]  # Its markers' r² with the leads. Results of earlier releases have none.
    genes: list[Row] | None  # Nearest first. None without an annotation.
    genome: Genome
    scan: pa.Table | None
    test: str  # What the scan's p-values are of.

    @property
    def inches(self) -> float:
        return _PLOT_INCHES + TRACK_INCHES * (self.genes is not None)


def height_of(view: View, panels: Panels) -> float:
    if (count := len(view.region.loci)) == 1:
        return max(view.inches, panels.inches + _LABEL_INCHES)
    return view.inches + (panels.inches + _LABEL_INCHES) * -(-count // _ACROSS)


def draw(figure: Figure, view: View, panels: Panels) -> None:
    figure.set_layout_engine("none")  # Fitting the layout would take most of the time.
    region, height = view.region, height_of(view, panels)
    is_single = len(region.loci) == 1

    def add(left: float, width: float, top: float, inches: float) -> Any:
        return figure.add_axes((left, 1 - (top + inches) / height, width, inches / height))

    width = 0.56 - panels.margin if is_single else 0.86
    points = _sets(plot := add(0.07, width, 0.22, 1.9), view)
    figure.colorbar(points, cax=add(0.08 + width, 0.012, 0.22, 1.9)).ax.set_title("r²", fontsize=9, pad=2)
    if view.genes is not None:
        (below := add(0.07, width, 2.17, TRACK_INCHES - 0.05)).sharex(plot)
        below.set_xlabel(plot.get_xlabel())
        plot.set_xlabel("")
        plot.tick_params(labelbottom=False)
        track(below, view.genes, width * figure.get_figwidth())
    for number, lead in enumerate(region.loci):
        down, across = divmod(number, _ACROSS)
        if is_single:
            axes = add(0.78, 0.21, 0.22, max(1.9, panels.inches))
        else:
            left, top = (
                0.07 + panels.margin + (0.245 - panels.margin / 3) * across,
                (panels.inches + _LABEL_INCHES) * down,
            )
            axes = add(left, 0.17, view.inches + top + 0.25, panels.inches)
        axes.set_title(f"Locus {lead['locus']}: {label_of(lead['snp'], 18)}", fontsize=8, pad=3)
        panels.draw(axes, lead, not across)


def _sets(axes: Any, view: View) -> Any:
    region, genome, scan = view.region, view.genome, view.scan
    lead, sets = region.loci[0], region.members
    if has_position(lead) and not region.is_scattered:
        sets = [[row for row in own if row["chrom"] == lead["chrom"] and has_position(row)] for own in sets]
        places = [np.array([row["pos"] for row in own]) / 1e6 for own in sets]
        _chromosome(axes, region, np.concatenate(places), scan)
        in_sets = {row["marker_index"] for own in sets for row in own}
        _linked(axes, [row for row in view.linked if row["marker_index"] not in in_sets], scan)
    else:  # No stretch of one chromosome would be true.
        places = [np.array([genome.place(row) for row in own]) for own in sets]
        _whole_genome(axes, genome, np.concatenate(places), scan)
    for number, (own, x) in enumerate(zip(sets, places, strict=True)):
        y = np.array([row["pip"] for row in own]) if scan is None else heights_in(scan, own)
        shape, name = _SHAPES[number % len(_SHAPES)], own[0]["locus"]
        label = f"set of locus {name}" if len(own) > 1 else None
        points = axes.scatter(x[1:], y[1:], 30, [row["r2"] for row in own[1:]], marker=shape, label=label, **_DOTS)
        axes.scatter(x[:1], y[:1], 50, [1.0], marker="D", zorder=3, **_DOTS)
        if len(sets) > 1:
            axes.annotate(name, (x[0], y[0]), (0, 7), textcoords="offset points", ha="center", color=COLOURS[1])
    if 1 < len(sets) <= len(_SHAPES) and any(len(own) > 1 for own in sets):
        axes.legend(
            frameon=False,
            fontsize=7,
            ncols=len(sets),
            loc="lower right",
            bbox_to_anchor=(1, 0.98),
            borderpad=0,
            columnspacing=0.5,
            handletextpad=0,
        )
    axes.set_ylabel("pip" if scan is None else f"{LOG_P}, {view.test}")
    axes.set_ylim(0, 1.15 if scan is None else axes.get_ylim()[1] * 1.1)
    return points


def _chromosome(axes: Any, region: ShownRegion, shown: Floats, scan: pa.Table | None) -> None:
    name, limits = region.loci[0]["chrom"], shown
    if region.span:
        limits = np.array(region.span) / 1e6
        axes.axvspan(*limits, color=COLOURS[4], alpha=0.15, linewidth=0, zorder=-1)
    if scan is not None:
        others = scan.filter(pc.equal(scan["chrom"], name))
        _neighbours(axes, positions(others) / 1e6, others, limits)
    elsewhere = sum(map(len, region.members)) - len(shown)
    rest = f" (not shown: {elsewhere:,} elsewhere or without a position)" * bool(elsewhere)
    axes.set_xlabel(f"Chromosome {label_of(name)}, Mb{rest}")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.locator_params("x", nbins=6)


def _linked(axes: Any, linked: list[Row], scan: pa.Table | None) -> None:
    """Each by its r² with the lead that it follows most. Without a scan, those outside the sets lie at a pip of 0."""
    rows = sorted(linked, key=lambda row: row["r2"])
    heights = np.zeros(len(rows)) if scan is None else heights_in(scan, rows)
    places, colours = [row["pos"] / 1e6 for row in rows], [row["r2"] for row in rows]
    axes.scatter(places, heights, 14, colours, zorder=0.8, **_DOTS | {"linewidths": 0})


def _whole_genome(axes: Any, genome: Genome, shown: Floats, scan: pa.Table | None) -> None:
    if scan is not None and genome.has_places:
        x, y = genome.places(scan), scan["neg_log10_p"].to_numpy()
        apart = distinct(x, y)
        axes.plot(x[apart], y[apart], ".", color=GREYS[1], markersize=2, markeredgewidth=0, zorder=0.5)
    elif scan is not None:
        _neighbours(axes, genome.places(scan), scan, shown)
    genome.draw_axis(axes, 80)
    if genome.has_places:
        axes.tick_params(axis="x", labelsize=7)
        axes.xaxis.set_label_coords(0.5, -0.2)
    else:
        axes.locator_params("x", nbins=6, integer=True)


def _neighbours(axes: Any, places: Floats, scan: pa.Table, limits: Floats) -> None:
    distances = np.nan_to_num(np.maximum(limits.min() - places, places - limits.max()), nan=np.inf, posinf=np.inf)
    outside = np.sort(distances[(distances > 0) & np.isfinite(distances)])
    near = distances <= max(np.ptp(limits) / 2, outside[: 2 * _LEAST_FLANK].max(initial=0))
    heights = scan["neg_log10_p"].to_numpy()
    axes.plot(places[near], heights[near], ".", color=GREYS[1], markersize=5, markeredgewidth=0, zorder=0)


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
