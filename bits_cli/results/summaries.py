"""Digests of result tables, for the terminal and the report."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from bits_cli.errors import counted

Row = dict[str, Any]

SURE = 0.9  # The probability of a locus that is worth following up.
_LINEAR = {"model_size": "model size", "correlation": "correlation", "mspe": "MSPE"}
_BINARY = {"model_size": "model size", "auc": "AUC", "log_loss": "log loss"}


def grouped(rows: Iterable[Row], *columns: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in columns) if len(columns) > 1 else row[columns[0]]].append(row)
    return dict(groups)


def has_position(marker: Row) -> bool:
    """PLINK writes 0 for an unknown one."""
    return marker["chrom"] is not None and (marker["pos"] or 0) > 0


@dataclass(frozen=True)
class ShownRegion:
    """The loci that are shown together, the surest first. In a result without regions, each locus stands alone."""

    loci: list[Row]
    members: list[list[Row]]  # Each locus's credible set, with its lead first.

    @property
    def number(self) -> int | None:
        return self.loci[0]["region"]  # type: ignore[no-any-return]

    @property
    def is_scattered(self) -> bool:
        return self.loci[0]["is_placed"] is False

    @property
    def span(self) -> tuple[int, int] | None:
        first = self.loci[0]
        return None if first["region_start"] is None else (first["region_start"], first["region_end"])

    @property
    def chromosomes(self) -> list[str]:
        """The lead's; or, for a signal that cannot be placed, all that its set touches, the likeliest first."""
        touched = grouped(filter(has_position, self.members[0]) if self.is_scattered else self.loci[:1], "chrom")
        touched.pop(None, None)
        return sorted(touched, key=lambda name: -sum(row.get("pip", 0) for row in touched[name]))

    @property
    def megabases(self) -> str:
        """Rounded outwards, to two digits of the width; or why there is no span."""
        if self.span is None:
            return "unplaced" if self.is_scattered else "no position"
        start, end = self.span
        decimals = min(max(8 - len(str(end - start)), 1), 6)
        step = 10 ** (6 - decimals)
        return f"{start // step * step / 1e6:.{decimals}f}-{-(-end // step) * step / 1e6:.{decimals}f}"


def by_region(loci: list[Row], credible: list[Row]) -> list[ShownRegion]:
    """Of one trait, whose rows have the surest locus first."""
    sets = grouped(credible, "locus")
    groups = grouped(loci, "region" if loci and loci[0]["region"] else "locus")
    return [ShownRegion(own, [sets[row["locus"]] for row in own]) for own in groups.values()]


def gene_label(gene: Row) -> str:
    return str(gene["name"] or gene["gene_id"])


def with_nearest_genes(loci: list[Row], genes: list[Row]) -> list[Row]:
    """Each gets a `gene`, which is None if its region has none."""
    nearest = {key: gene_label(own[0]) for key, own in grouped(genes, "trait", "locus").items()}
    return [row | {"gene": nearest.get((row["trait"], row["locus"]))} for row in loci]


def count_of_loci(loci: list[Row]) -> str:
    if not loci:
        return "no locus reaches a probability of 0.5"
    sure = sum(row["probability"] >= SURE for row in loci)
    if not (regions := {row["region"] for row in loci} - {None}):
        return f"{_loci(len(loci))}, {sure:,} with a probability of {SURE} or more"
    text = f"{_loci(len(loci))} in {counted(len(regions), 'region')}"
    if unplaced := sum(row["region_start"] is None for row in loci):
        text += f" ({unplaced:,} not on the map)"
    return f"{text}; {_loci(sure)} with a probability of {SURE} or more"


def _loci(count: int) -> str:
    return f"{count:,} {'locus' if count == 1 else 'loci'}"


def cv_means(rows: list[Row]) -> tuple[list[str], list[list[object]]]:
    """A header, and a row for each method and estimator."""
    titles = _LINEAR if rows[0].get("log_loss") is None else _BINARY

    def mean(group: list[Row], name: str) -> float | None:
        known = [row[name] for row in group if row[name] is not None]
        return fmean(known) if known else None

    return ["method", "estimator", *titles.values()], [
        [*key, *(mean(group, name) for name in titles)] for key, group in grouped(rows, "method", "estimator").items()
    ]
