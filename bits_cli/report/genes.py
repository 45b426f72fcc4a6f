"""The genes of a region: as a track below its plot, and as a table."""

from collections.abc import Iterator
from typing import Any

from bits_cli.errors import counted
from bits_cli.report.canvas import COLOURS, label_of
from bits_cli.report.markup import Markup, table, tag
from bits_cli.results.summaries import Row, gene_label

TRACK_INCHES = 0.85
_LANES, _NAMED_LANES = 3, 3
_MOST_NAMED, _MOST_LISTED = 12, 300
_LETTER_INCHES, _LANE_HEIGHT = 0.062, 0.6  # The second in lines of names.
_NOTED_PIP = 0.05
_COLUMNS = {
    "gene_id": "gene", "name": "name", "start": "start", "end": "end", "strand": "strand",
    "distance": "bp from a lead", "pip": "pip inside", "description": "description",
}  # fmt: skip


def of_region(by_locus: list[list[Row]]) -> list[Row]:
    """Each gene once, nearest first: with its distance from the nearest lead, and the pip of all the loci."""
    genes: dict[tuple[str, int, int], Row] = {}
    for rank, row in (entry for rows in by_locus for entry in enumerate(rows)):
        known = genes.setdefault((row["gene_id"], row["start"], row["end"]), row | {"pip": 0.0, "is_nearest": False})
        known.update(distance=min(known["distance"], row["distance"]), pip=known["pip"] + row["pip"])
        known["is_nearest"] |= not rank
    return sorted(genes.values(), key=lambda row: (row["distance"], -row["pip"]))


def listing(genes: list[Row]) -> Iterator[Markup]:
    if not genes:
        yield tag("p", "The annotation has no gene in this region.")
        return
    rest = f" These are the nearest {_MOST_LISTED}, and the .genes.parquet file has all." * (len(genes) > _MOST_LISTED)
    count = counted(len(genes), "gene")
    yield tag("p", f"The region holds {count}; others are not drawn. The nearest need not be the cause.{rest}")
    shown = [row | {"pip": round(row["pip"], 2) or None} for row in genes[:_MOST_LISTED]]
    names = [name for name in _COLUMNS if any(row[name] is not None for row in shown)]
    yield table([_COLUMNS[name] for name in names], ([row[name] for name in names] for row in shown), "short")


def track(axes: Any, genes: list[Row], inches: float) -> None:
    """`genes` come nearest first, and so many of them are named as fit. The axes already have their limits, in Mb."""
    low, high = axes.get_xlim()
    per_inch = (high - low) / inches
    spans = [(row["start"] / 1e6, max(row["end"] / 1e6, row["start"] / 1e6 + 0.012 * per_inch)) for row in genes]
    heights = [_LANE_HEIGHT * lane for lane in _lanes(spans, 0.02 * per_inch)]
    colours = [COLOURS[1] if row["pip"] >= _NOTED_PIP or row["is_nearest"] else COLOURS[0] for row in genes]
    if genes:
        axes.hlines(heights, *zip(*spans, strict=True), colours, linewidth=4)
    else:
        axes.text(0.5, 0.5, "No gene in the region", transform=axes.transAxes, ha="center", va="center", color="#555")
    taken: list[list[float]] = [[] for _ in range(_NAMED_LANES)]  # The names' middles.
    names = [_with_strand(row) for row in genes[:_MOST_NAMED]]
    width = max(map(len, names), default=0) * _LETTER_INCHES * per_inch
    for name, (start, end), height, colour in zip(names, spans, heights, colours, strict=False):
        middle = (max(start, low) + min(end, high)) / 2
        place = min(max(middle, low + width / 2), high - width / 2)
        if free := [lane for lane, others in enumerate(taken) if all(abs(other - place) > width for other in others)]:
            taken[free[0]].append(place)
            below = _LANE_HEIGHT * _LANES + free[0]
            axes.plot([middle] * 2, [height, below], color="#bbbbbb", linewidth=0.5, zorder=0)
            box = {"facecolor": "white", "linewidth": 0, "pad": 0.3}
            axes.text(place, below + 0.4, name, ha="center", va="center", fontsize=7, color=colour, bbox=box)
    axes.set(xlim=(low, high), ylim=(_LANE_HEIGHT * _LANES + _NAMED_LANES + 0.1, -0.5), yticks=[], ylabel="Genes")


def _lanes(spans: list[tuple[float, float]], gap: float) -> list[int]:
    """For each gene, the first lane that is free; or else the one that is free soonest."""
    ends, lanes = [0.0] * _LANES, [0] * len(spans)
    for number, (start, end) in sorted(enumerate(spans), key=lambda entry: entry[1]):
        lanes[number] = next((lane for lane, last in enumerate(ends) if last < start), ends.index(min(ends)))
        ends[lanes[number]] = end + gap
    return lanes


def _with_strand(gene: Row) -> str:
    return "←" * (gene["strand"] == "-") + label_of(gene_label(gene), 18) + "→" * (gene["strand"] == "+")
