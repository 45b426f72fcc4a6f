"""The figures of screens, refinements and cross-validation."""

from collections import Counter
from typing import Any

from bits_cli.report.canvas import COLOURS, Figure, colour_of, label_of
from bits_cli.report.genome import Genome
from bits_cli.results.summaries import Row, grouped

_MARKS = "os^Dv<>"
_MOST_OVERLAPS = 12


def traces_and_overlap(figure: Figure, trace: list[Row], screened: list[Row]) -> None:
    paths = grouped(trace, "lambda_expr")
    has_overlap = len(paths) > 1 and bool(screened)
    axes = figure.subplots(1, 1 + has_overlap, squeeze=False, width_ratios=[2, 1][: 1 + has_overlap])[0]
    column = "variance_explained" if trace[0]["log_posterior"] is None else "log_posterior"
    for number, (label, rows) in enumerate(paths.items()):
        stop = sum(row["kept"] for row in rows) - 1
        values, colour = [row[column] for row in rows], colour_of(number)
        axes[0].plot(values[: stop + 1], color=colour, label=f"{label_of(label)}: {stop} kept")
        axes[0].plot(range(stop, len(values)), values[stop:], color=colour, linestyle=":")
        axes[0].plot(stop, values[stop], "o", color=colour)
    axes[0].set(xlabel="Step (the dot is the stop)", ylabel=column.replace("_", " ").capitalize())
    axes[0].locator_params("x", integer=True)
    axes[0].legend(frameon=False)
    if has_overlap:
        _overlap(axes[1], list(paths), screened)


def _overlap(axes: Any, labels: list[str], screened: list[Row]) -> None:
    common = Counter(tuple(row["lambdas"]) for row in screened).most_common(_MOST_OVERLAPS)
    names = ["every λ" if len(sets) == len(labels) else label_of(" & ".join(sets), 26) + " only" for sets, _ in common]
    colours = [colour_of(labels.index(sets[0])) if len(sets) == 1 else "#666666" for sets, _ in common]
    axes.bar_label(axes.barh(range(len(common)), [count for _, count in common], color=colours), padding=2)
    axes.set_yticks(range(len(common)), names)
    axes.set(xlabel="Markers kept", ylim=(max(len(common), 4) - 0.4, -0.6))
    axes.locator_params("x", nbins=4, integer=True)


def screened_on_genome(figure: Figure, genome: Genome, trace: list[Row], screened: list[Row]) -> None:
    axes = figure.subplots()
    marker = {row["marker_index"]: row for row in screened}
    for number, (label, rows) in enumerate(grouped(trace, "lambda_expr").items()):
        kept = [step for step in range(1, len(rows)) if rows[step]["kept"]]
        places = [genome.place(marker[rows[step]["marker_index"]]) for step in kept]
        gains = [100 * (rows[step]["variance_explained"] - rows[step - 1]["variance_explained"]) for step in kept]
        mark = _MARKS[number % len(_MARKS)]
        axes.plot(places, gains, mark, color=colour_of(number), fillstyle="none", label=label_of(label), clip_on=False)
    axes.set_ylabel("Variance explained on entry, %")
    axes.set_ylim(bottom=0)
    genome.draw_axis(axes)
    figure.legend(frameon=False, loc="outside upper right", ncols=4)


def inclusion_on_genome(figure: Figure, genome: Genome, refined: list[Row]) -> None:
    axes = figure.subplots()
    for in_map, colour, label in ((False, "#888888", "other"), (True, COLOURS[0], "in the best model")):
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
            label = label_of(estimator) if axes is panels[1] else None
            values = [row[column] for row in known]
            axes.plot(values, heights, _MARKS[number], color=colour_of(number), markersize=4, alpha=0.7, label=label)
        axes.set_xlabel(f"{title}, in each split")
        axes.grid(axis="x", color="#eeeeee")
    panels[0].set_yticks(range(len(methods)), [label_of(method) for method in methods])
    panels[0].invert_yaxis()
    figure.legend(frameon=False, loc="outside upper right", ncols=3)
