"""The genome as one axis."""

from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.arrays import Floats
from bits_cli.report.canvas import label_of
from bits_cli.results.summaries import Row

_UNPLACED = "unplaced"


def outline(markers: pa.Table) -> list[Row]:
    """The last marker of each chromosome, and one that lacks a position."""
    ends = markers.group_by("chrom", use_threads=False).aggregate([("pos", "max")]).to_pylist()
    rows = [{"chrom": row["chrom"], "pos": row["pos_max"]} for row in ends]
    return [*rows, rows[0] | {"pos": None}] if markers["pos"].null_count else rows


class Genome:
    """Chromosomes laid end to end; or, for markers without positions, their order in the input."""

    def __init__(self, lengths: dict[str, int], markers: list[Row]) -> None:
        """`markers` are those that will be drawn, or the `outline` of very many."""
        placed = [row for row in markers if row["chrom"] is not None and row["pos"] is not None]
        self._has_places = any(row["pos"] for row in placed) or any(lengths.values())
        sizes = dict(lengths)
        for row in placed:
            sizes[row["chrom"]] = max(sizes.get(row["chrom"], 0), row["pos"])
        if any(row["chrom"] not in sizes for row in markers):
            sizes[_UNPLACED] = sum(sizes.values()) // 12
        self._title = "Chromosome"
        if len(placed) < len(markers):
            self._title += " (a marker without a position is drawn at the middle)"
        least = sum(sizes.values()) // 300 + 1
        self._sizes = {name: max(size, least) for name, size in sizes.items()}
        self._starts = dict(zip(sizes, accumulate(self._sizes.values(), initial=0), strict=False))

    def place(self, row: Row) -> float:
        if not self._has_places:
            return float(row["marker_index"])
        if row["chrom"] is None or row["pos"] is None:
            name = row["chrom"] if row["chrom"] in self._sizes else _UNPLACED
            return self._starts[name] + self._sizes[name] / 2
        return float(self._starts[row["chrom"]] + row["pos"])

    def places(self, markers: pa.Table) -> Floats:
        """`place` for each row."""
        if not self._has_places:
            return markers["marker_index"].to_numpy().astype(float)
        names = list(self._sizes)
        numbers = pc.index_in(markers["chrom"], pa.array(names)).fill_null(len(names) - 1).to_numpy()
        starts, sizes = (np.array([own[name] for name in names], float)[numbers] for own in (self._starts, self._sizes))
        positions = pc.if_else(markers["chrom"].is_valid(), markers["pos"], None).to_numpy()
        return starts + np.where(np.isnan(positions), sizes / 2, positions)

    def draw_axis(self, axes: Any) -> None:
        if not self._has_places:
            axes.set_xlabel("Order in the input (the markers have no positions)")
            return
        total = sum(self._sizes.values())
        for name in list(self._sizes)[1::2]:
            axes.axvspan(self._starts[name], self._starts[name] + self._sizes[name], color="#eeeeee", zorder=0)
        named = [name for name, size in self._sizes.items() if size > total / 80]
        is_crowded = any(len(name) > 130 * self._sizes[name] / total for name in named)
        centres = [self._starts[name] + self._sizes[name] / 2 for name in named]
        axes.set_xticks(centres, [label_of(name, 14) for name in named], rotation=90 * is_crowded)
        axes.set(xlim=(-total / 200, total * 1.005), xlabel=self._title)
        axes.tick_params(axis="x", length=0)
