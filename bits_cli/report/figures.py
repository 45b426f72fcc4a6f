"""The report's figures, as PNG. They use no pyplot, so no display is ever looked for."""

import io
import logging
import warnings
from collections import Counter
from collections.abc import Callable
from itertools import accumulate
from typing import Any

from bits_cli.journal import printable
from bits_cli.results.summaries import Row, grouped

# Without a writable home, Matplotlib falls back to a temporary folder and says so at length.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib.style  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.ticker import MaxNLocator  # noqa: E402

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKS = "os^Dv<>"
_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 9}
_MOST_OVERLAPS = 12
_UNPLACED = "unplaced"


def png(draw: Callable[[Figure], None], height: float) -> bytes:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Names may have glyphs that the font lacks.
        figure = Figure(figsize=(9, height), dpi=110, layout="constrained")
        draw(figure)
        image = io.BytesIO()
        figure.savefig(image, format="png", metadata={"Software": None})
    return image.getvalue()


def _label(text: str, longest: int = 40) -> str:
    shown = printable(text).lstrip("_")  # A legend would hide a label that starts with one.
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def _colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def traces_and_overlap(figure: Figure, trace: list[Row], screened: list[Row]) -> None:
    paths = grouped(trace, "lambda_expr")
    has_overlap = len(paths) > 1 and bool(screened)
    axes = figure.subplots(1, 1 + has_overlap, squeeze=False, width_ratios=[2, 1][: 1 + has_overlap])[0]
    column = "variance_explained" if trace[0]["log_posterior"] is None else "log_posterior"
    for number, (label, rows) in enumerate(paths.items()):
        stop = sum(row["kept"] for row in rows) - 1
        values, colour = [row[column] for row in rows], _colour(number)
        axes[0].plot(values[: stop + 1], color=colour, label=f"{_label(label)}: {stop} kept")
        axes[0].plot(range(stop, len(values)), values[stop:], color=colour, linestyle=":")
        axes[0].plot(stop, values[stop], "o", color=colour)
    axes[0].set(xlabel="Step (the dot is the stop)", ylabel=column.replace("_", " ").capitalize())
    axes[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[0].legend(frameon=False)
    if has_overlap:
        _overlap(axes[1], list(paths), screened)


def _overlap(axes: Any, labels: list[str], screened: list[Row]) -> None:
    common = Counter(tuple(row["lambdas"]) for row in screened).most_common(_MOST_OVERLAPS)
    names = ["every λ" if len(sets) == len(labels) else _label(" & ".join(sets), 26) + " only" for sets, _ in common]
    colours = [_colour(labels.index(sets[0])) if len(sets) == 1 else "#666666" for sets, _ in common]
    axes.bar_label(axes.barh(range(len(common)), [count for _, count in common], color=colours), padding=2)
    axes.set_yticks(range(len(common)), names)
    axes.set(xlabel="Markers kept", ylim=(max(len(common), 4) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


class Genome:
    """Chromosomes laid end to end; or, for markers without positions, their order in the input."""

    def __init__(self, lengths: dict[str, int], markers: list[Row]) -> None:
        placed = [row for row in markers if row["chrom"] is not None and row["pos"] is not None]
        self._has_places = any(row["pos"] for row in placed)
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

    def draw_axis(self, axes: Any) -> None:
        if not self._has_places:
            axes.set_xlabel("Position in the input")
            return
        total = sum(self._sizes.values())
        for name in list(self._sizes)[1::2]:
            axes.axvspan(self._starts[name], self._starts[name] + self._sizes[name], color="#eeeeee", zorder=0)
        named = [name for name, size in self._sizes.items() if size > total / 80]
        is_crowded = any(len(name) > 130 * self._sizes[name] / total for name in named)
        centres = [self._starts[name] + self._sizes[name] / 2 for name in named]
        axes.set_xticks(centres, [_label(name, 14) for name in named], rotation=90 * is_crowded)
        axes.set(xlim=(-total / 200, total * 1.005), xlabel=self._title)
        axes.tick_params(axis="x", length=0)


def screened_on_genome(figure: Figure, genome: Genome, trace: list[Row], screened: list[Row]) -> None:
    axes = figure.subplots()
    marker = {row["marker_index"]: row for row in screened}
    for number, (label, rows) in enumerate(grouped(trace, "lambda_expr").items()):
        kept = [step for step in range(1, len(rows)) if rows[step]["kept"]]
        places = [genome.place(marker[rows[step]["marker_index"]]) for step in kept]
        gains = [100 * (rows[step]["variance_explained"] - rows[step - 1]["variance_explained"]) for step in kept]
        mark = _MARKS[number % len(_MARKS)]
        axes.plot(places, gains, mark, color=_colour(number), fillstyle="none", label=_label(label), clip_on=False)
    axes.set_ylabel("Variance explained on entry, %")
    axes.set_ylim(bottom=0)
    genome.draw_axis(axes)
    figure.legend(frameon=False, loc="outside upper right", ncols=4)


def inclusion_on_genome(figure: Figure, genome: Genome, refined: list[Row]) -> None:
    axes = figure.subplots()
    for in_map, colour, label in ((False, "#888888", "other"), (True, _COLOURS[0], "in the best model")):
        rows = [row for row in refined if row["in_map"] == in_map]
        places, pips = [genome.place(row) for row in rows], [row["pip"] for row in rows]
        axes.vlines(places, 0, pips, color=colour, linewidth=0.7)
        axes.plot(places, pips, "o", color=colour, markersize=4, label=label, clip_on=False)
    axes.set(ylabel="Inclusion probability", ylim=(0, 1.03))
    genome.draw_axis(axes)
    figure.legend(frameon=False, loc="outside upper right", ncols=2)


def cross_validation(figure: Figure, rows: list[Row]) -> None:
    methods, estimators = list(grouped(rows, "method")), grouped(rows, "estimator")
    panels = figure.subplots(1, 2, sharey=True)
    titles = {"correlation": "Test correlation", "mspe": "Mean squared prediction error"}
    if rows[0]["log_loss"] is not None:
        titles = {"auc": "AUC", "log_loss": "Log loss"}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for number, (estimator, own) in enumerate(estimators.items()):
            known = [row for row in own if row[column] is not None]
            heights = [methods.index(row["method"]) + 0.22 * (number - 1) for row in known]
            label = _label(estimator) if axes is panels[1] else None
            values = [row[column] for row in known]
            axes.plot(values, heights, _MARKS[number], color=_colour(number), markersize=4, alpha=0.7, label=label)
        axes.set_xlabel(f"{title}, in each split")
        axes.grid(axis="x", color="#eeeeee")
    panels[0].set_yticks(range(len(methods)), [_label(method) for method in methods])
    panels[0].invert_yaxis()
    figure.legend(frameon=False, loc="outside upper right", ncols=3)
