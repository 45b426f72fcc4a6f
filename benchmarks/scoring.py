"""Judging a method's calls against the causal markers of simulated traits."""

import csv
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow.parquet as pq

from bits_cli.genotypes.sources import BED_HEADER, CallFile, Calls

SURE = 0.9
TAGS = 0.5  # A call is true if its lead has this r² with a causal marker.


class Truth:
    def __init__(self, bed: Path, prefix: Path) -> None:
        n, p = (len(bed.with_suffix(suffix).read_text().splitlines()) for suffix in (".fam", ".bim"))
        self.calls = Calls(n, p, [CallFile(bed, p, len(BED_HEADER))])
        with Path(f"{prefix}.pheno.tsv").open() as file:
            self.causal: dict[str, list[int]] = {trait: [] for trait in file.readline().split()[2:]}
        with Path(f"{prefix}.causal.tsv").open() as file:
            for row in csv.DictReader(file, delimiter="\t"):
                self.causal[row["trait"]].append(int(row["marker_index"]))

    def standardised(self, indices: list[int]) -> np.ndarray:
        if not indices:
            return np.empty((0, self.calls.sample_count))
        values = self.calls.values(np.array(indices))
        values = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-12)

    def r2(self, left: list[int], right: list[int]) -> np.ndarray:
        return np.square(self.standardised(left) @ self.standardised(right).T)

    def clumped(self, ranked: list[int], r2: float) -> list[int]:
        """Each marker that is in less LD than this with all that were kept before it."""
        between, kept = self.r2(ranked, ranked), []
        for position in range(len(ranked)):
            if (between[position, kept] < r2).all():
                kept.append(position)
        return [ranked[position] for position in kept]


@dataclass
class Score:
    traits: int
    true: int = 0
    false: int = 0
    set_sizes: list[int] = field(default_factory=list)
    covering: int = 0
    sure_markers: int = 0
    right_markers: int = 0

    def add_calls(self, truth: Truth, trait: str, leads: list[int]) -> None:
        tags = truth.r2(leads, truth.causal[trait]) >= TAGS
        self.true += _matched(tags)
        self.false += int((~tags.any(axis=1)).sum())

    def add_sets(self, truth: Truth, trait: str, calls: list[dict], credible: list[dict]) -> None:
        for call in calls:
            members = {row["marker_index"] for row in credible if row["locus"] == call["locus"]}
            self.set_sizes.append(len(members))
            self.covering += bool(members & set(truth.causal[trait]))

    def add_sure_markers(self, truth: Truth, trait: str, markers: list[int]) -> None:
        self.sure_markers += len(markers)
        self.right_markers += len(set(markers) & set(truth.causal[trait]))

    def cells(self) -> list[str]:
        sets = f"{self.covering} of {len(self.set_sizes)}; {median(self.set_sizes):g}" if self.set_sizes else ""
        right = f"{self.right_markers} of {self.sure_markers}" if self.sure_markers else ""
        return [f"{self.true / self.traits:.2f}", f"{self.false / self.traits:.2f}", sets, right]


def _matched(tags: np.ndarray) -> int:
    """Each call and each causal marker counts once."""
    from scipy.optimize import linear_sum_assignment

    return int(tags[linear_sum_assignment(tags, maximize=True)].sum())


def rows_by_trait(path: str) -> dict[str, list[dict]]:
    rows = defaultdict(list)
    for row in pq.read_table(path).to_pylist():
        rows[row["trait"]].append(row)
    return rows


def score_loci(truth: Truth, prefix: Path) -> Score:
    loci, credible = (rows_by_trait(f"{prefix}.{name}.parquet") for name in ("loci", "credible"))
    score = Score(len(truth.causal))
    for trait in truth.causal:
        calls = [row for row in loci[trait] if row["probability"] >= SURE]
        score.add_calls(truth, trait, [row["marker_index"] for row in calls])
        score.add_sure_markers(truth, trait, [row["marker_index"] for row in credible[trait] if row["pip"] >= SURE])
        score.add_sets(truth, trait, calls, credible[trait])
    return score
