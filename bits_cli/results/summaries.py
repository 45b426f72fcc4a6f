"""Digests of result tables, for the terminal and the report."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import Any

Row = dict[str, Any]

SURE = 0.9  # The probability of a locus that is worth following up.
_LINEAR = {"model_size": "model size", "correlation": "correlation", "mspe": "MSPE"}
_BINARY = {"model_size": "model size", "auc": "AUC", "log_loss": "log loss"}


def grouped(rows: Iterable[Row], *columns: str) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[name] for name in columns) if len(columns) > 1 else row[columns[0]]].append(row)
    return dict(groups)


def count_of_loci(probabilities: list[float]) -> str:
    if not probabilities:
        return "no locus reaches a probability of 0.5"
    count, sure = len(probabilities), sum(probability >= SURE for probability in probabilities)
    return f"{count:,} {'locus' if count == 1 else 'loci'}, {sure:,} with a probability of {SURE} or more"


def cv_means(rows: list[Row]) -> tuple[list[str], list[list[object]]]:
    """A header, and a row for each method and estimator."""
    titles = _LINEAR if rows[0].get("log_loss") is None else _BINARY

    def mean(group: list[Row], name: str) -> float | None:
        known = [row[name] for row in group if row[name] is not None]
        return fmean(known) if known else None

    return ["method", "estimator", *titles.values()], [
        [*key, *(mean(group, name) for name in titles)] for key, group in grouped(rows, "method", "estimator").items()
    ]
