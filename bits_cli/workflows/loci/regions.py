"""Regions: the stretch of a chromosome that holds a locus's cause, even if that is not among the markers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.arrays import Indices
from bits_cli.model.loci.checks import REGION_R2, outermost_linked
from bits_cli.model.loci.search import Found
from bits_cli.model.markers import Markers, analysed_indices
from bits_cli.readers.marker_table import rows_of

_LONGEST_GAP = 5_000_000, 50  # Base pairs and markers. A marker beyond both is in LD by chance, or is misplaced.
_MOST_ELSEWHERE = 0.2  # Of a locus's probability, on other chromosomes. With more, its region is too often wrong.


@dataclass(frozen=True)
class Region:
    number: int
    start: int | None
    end: int | None
    elsewhere: float  # The share of the locus's probability that lies on other chromosomes than its lead.

    @property
    def is_placed(self) -> bool:
        return self.elsewhere <= _MOST_ELSEWHERE


@dataclass(frozen=True)
class Map:
    """Where the p analysed markers lie. A position of 0 is unknown, as PLINK writes it."""

    index: Indices
    chromosome: Indices
    position: Indices

    @staticmethod
    def of(table: pa.Table, markers: Markers) -> "Map":
        places = rows_of(table.select(["chrom", "pos"]), index := analysed_indices(markers))
        chromosome = pc.dictionary_encode(places["chrom"].combine_chunks()).indices.fill_null(-1).to_numpy()
        return Map(index, chromosome, places["pos"].fill_null(0).to_numpy() * (chromosome >= 0))

    def on_chromosome_of(self, index: int) -> Indices:
        """The places of all that have a position there, in order along it."""
        own = np.flatnonzero(
            (self.chromosome == self.chromosome[np.searchsorted(self.index, index)]) & (self.position > 0)
        )
        return own[np.argsort(self.position[own], kind="stable")]


def find_regions(places: Map, found: Found[Any], coverage: float) -> list[Region]:
    """One for each locus. Those that overlap are given the same, and are numbered by their surest locus."""
    analysed, chromosome, position = places.index, places.chromosome, places.position
    leads = np.searchsorted(analysed, found.indices)

    def beside(lead: int, indices: Indices) -> Indices:
        """The places of those that are on the lead's chromosome, in order along it."""
        own = np.searchsorted(analysed, indices)
        own = own[(chromosome[own] == chromosome[lead]) & (position[own] > 0) & (position[lead] > 0)]
        return own[np.argsort(position[own], kind="stable")]

    def unbroken(number: int, indices: Indices) -> slice:
        own, lead = position[np.searchsorted(analysed, indices)], position[leads[number]]
        order = np.searchsorted(np.sort(position[chromosome == chromosome[leads[number]]]), own)
        gaps = np.flatnonzero((np.diff(own) > _LONGEST_GAP[0]) & (np.diff(order) > _LONGEST_GAP[1])) + 1
        return slice(gaps[own[gaps] <= lead].max(initial=0), gaps[own[gaps] > lead].min(initial=len(own)))

    linked = found.likelihood.markers.correlated(found.leads, REGION_R2)
    candidates = [analysed[beside(lead, own.indices)] for lead, own in zip(leads, linked, strict=True)]
    ends = outermost_linked(found, candidates, unbroken)
    spans: dict[int, tuple[int, int]] = {}
    elsewhere = []
    for number, (locus, lead) in enumerate(zip(found.loci, leads, strict=True)):
        members = np.searchsorted(analysed, locus.members)
        is_elsewhere = (chromosome[members] != chromosome[lead]) & (position[members] > 0) & (position[lead] > 0)
        elsewhere.append(float(np.exp(locus.log_odds[is_elsewhere] - locus.log_mass).sum()))
        if position[lead] > 0 and elsewhere[-1] <= _MOST_ELSEWHERE:
            inside = position[beside(lead, np.append(locus.members[locus.credible(coverage)], ends[number]))]
            others = position[(chromosome == chromosome[lead]) & (position > 0)]
            before, after = others[others < inside[0]], others[others > inside[-1]]
            spans[number] = (
                int(before.max() if len(before) else inside[0]),
                int(after.min() if len(after) else inside[-1]),
            )
    regions: dict[int, Region] = {}
    for region, group in enumerate(_overlapping(spans, chromosome[leads], len(leads)), 1):
        limits = [limit for number in group for limit in spans.get(number, ())]
        start, end = min(limits, default=None), max(limits, default=None)
        regions |= {number: Region(region, start, end, elsewhere[number]) for number in group}
    return [regions[number] for number in range(len(leads))]


def _overlapping(spans: dict[int, tuple[int, int]], chromosome: Indices, count: int) -> list[list[int]]:
    groups, reach = [[number] for number in range(count) if number not in spans], (-1, 0)
    for number in sorted(spans, key=lambda number: (chromosome[number], spans[number])):
        start, end = ((int(chromosome[number]), place) for place in spans[number])
        if start >= reach:  # Two regions that only end at the same marker stay apart.
            groups.append([])
        groups[-1].append(number)
        reach = max(reach, end)
    return sorted(groups, key=min)
