"""What the report shows of a joint search: each locus's effects in the traits, and how the traits go together."""

from typing import Any

import numpy as np

from bits_cli.errors import counted
from bits_cli.report.canvas import COLOURS, Figure, label_of
from bits_cli.report.regional import Panels
from bits_cli.results.provenance import JointEntry
from bits_cli.results.summaries import Row, count_of_loci

_NORMAL_95 = 1.96
_MOST_WRITTEN = 12  # Traits whose correlations are also given as numbers.
EFFECT_COLUMNS = {
    "locus": "shared locus", "snp": "lead marker", "effect_allele": "allele", "effect": "effect, in the trait's units",
    "se": "s.e.", "neg_log10_p": "−log₁₀ p",
}  # fmt: skip
SCAN_NOTE = (
    "The scan tests one trait at a time. Here each marker has its smallest p-value, times the number of traits, so a "
    "locus that needs all the traits together can lie below the line."
)
CORRELATION_NOTE = (
    "The traits' correlations are over the samples that both have, after adjusting for the covariates. "
    "Grey means that they have few or none in common."
)


def finding(entry: JointEntry, loci: list[Row]) -> str:
    traits = counted(len(entry["traits"]), "trait")
    return f"{traits}, with {entry['n']:,} samples in all and {entry['p']:,} markers: {count_of_loci(loci)}."


READING_NOTE = (
    "The effect is a mean over the traits, and the p-value tests for an effect in any of them. A small “p equal” "
    "says that the effects differ between the traits, as when a locus acts only in some environments. "
    "Each region's figure shows them one by one, with 95% intervals."
)


def correlations(figure: Figure, entry: JointEntry) -> None:
    axes, values = figure.subplots(), np.array(entry["correlations"], dtype=float)
    names, count = [label_of(trait, 20) for trait in entry["traits"]], len(values)
    axes.set_facecolor("#cccccc")
    figure.colorbar(axes.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.7, label="Correlation")
    axes.set_xticks(range(count), names, rotation=90, fontsize=7)
    axes.set_yticks(range(count), names, fontsize=7)
    for (row, column), value in np.ndenumerate(values) if count <= _MOST_WRITTEN else ():
        if row != column and not np.isnan(value):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=7, color=colour)


def by_trait(effects: dict[int, list[Row]], traits: int, unit: str) -> Panels:
    return Panels(
        lambda axes, lead, is_first: _effects(axes, effects[lead["locus"]], unit, is_first), max(0.13 * traits, 1), 0.05
    )


def _effects(axes: Any, rows: list[Row], unit: str, has_names: bool) -> None:
    """Of one locus, with a row for each trait. An interval that excludes 0 has a filled dot."""
    means, errors = (
        np.array([row[name] for row in rows], float) / [row["trait_sd"] for row in rows] for name in ("effect", "se")
    )
    margins, places = _NORMAL_95 * errors, np.arange(len(rows))
    axes.axvline(0, color="#888888", linewidth=0.6)
    axes.hlines(places, means - margins, means + margins, color=COLOURS[0], linewidth=1)
    axes.scatter(
        means, places, 14, np.where(np.abs(means) > margins, COLOURS[0], "white"), edgecolors=COLOURS[0], zorder=3
    )
    # An effect that a trait can hardly tell from another locus's would set the scale for all.
    reach = np.nanmax(np.where(margins < 5 * np.nanmedian(margins), np.abs(means) + margins, np.nan)) * 1.05
    axes.set(xlim=(-reach, reach), ylim=(len(rows) - 0.4, -0.6))
    axes.set_yticks(places, [label_of(row["trait"], 14) if has_names else "" for row in rows], fontsize=7)
    allele = rows[0]["effect_allele"]
    axes.set_xlabel(f"Effect{f' of {label_of(allele, 8)}' if allele else ''}, in {unit}", labelpad=1, fontsize=8)
    axes.locator_params("x", nbins=4)
