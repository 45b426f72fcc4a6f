"""A trait's loci as rows of the result tables."""

from typing import Any

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats, Indices
from bits_cli.genotypes.store import MarkerStats
from bits_cli.model.loci.locus import Locus, inclusion
from bits_cli.model.markers import Markers
from bits_cli.readers.dataset import Genotypes
from bits_cli.results import schemas
from bits_cli.results.marker_rows import describe
from bits_cli.workflows.loci.regions import Region

_MOST_CLASSES = 9


def credible_table(genotypes: Genotypes, markers: Markers, trait: str, loci: list[Locus], coverage: float) -> pa.Table:
    if not loci:
        return schemas.CREDIBLE.empty_table()
    sets = [locus.credible(coverage) for locus in loci]

    def chosen(values: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([own[places] for own, places in zip(values, sets, strict=True)])

    columns = describe(genotypes, markers.stats(chosen([locus.members for locus in loci])), trait).columns
    columns["locus"] = np.repeat(np.arange(len(loci)) + 1, [len(places) for places in sets])
    columns |= {"pip": chosen(inclusion(loci)), "r2": chosen([locus.r2 for locus in loci])}
    return pa.table(columns, schema=schemas.CREDIBLE)


def loci_table(estimates: dict[str, Any], loci: list[Locus], credible: pa.Table, regions: list[Region]) -> pa.Table:
    """`estimates` are the columns that describe each lead and its effect."""
    sets: list[list[tuple[str | None, int | None]]] = [[] for _ in loci]
    for member in credible.select(["locus", "chrom", "pos"]).to_pylist():
        sets[member["locus"] - 1].append((member["chrom"], member["pos"]))
    # The lead is first. A set can reach other chromosomes, where positions mean something else.
    places = [[pos for chrom, pos in members if chrom == members[0][0] and pos] for members in sets]
    places = [own if members[0][1] else [] for own, members in zip(places, sets, strict=True)]  # It borrows none.
    columns = {
        "locus": np.arange(len(loci)) + 1,
        "probability": [locus.probability for locus in loci],
        "set_size": [len(members) for members in sets],
        "set_start": [min(own, default=None) for own in places],
        "set_end": [max(own, default=None) for own in places],
        "region": [region.number for region in regions],
        "region_start": [region.start for region in regions],
        "region_end": [region.end for region in regions],
        "is_placed": [region.is_placed for region in regions],
    }
    return pa.table({"p_heterogeneity": [None] * len(loci)} | estimates | columns, schema=schemas.LOCI)


def class_table(genotypes: Genotypes, leads: MarkerStats, trait: str, rows: Indices, values: Floats) -> pa.Table:
    """The trait among the samples with each genotype of each lead."""
    coding, entries = genotypes.source.coding, []
    is_flipped = describe(genotypes, leads, trait).slope * leads.slope < 0
    for number, index in enumerate(leads.index):
        calls = genotypes.source.values(np.array([index]))[0, rows]
        calls = coding.mirrored(calls) if coding and is_flipped[number] else calls
        calls, own = calls[~np.isnan(calls)], values[rows][~np.isnan(calls)]
        if coding:
            calls = np.round(calls)
        if len(np.unique(calls)) > _MOST_CLASSES:  # Then by thirds, each called by its median.
            thirds = np.searchsorted(np.quantile(calls, [1 / 3, 2 / 3]), calls)
            for third in np.unique(thirds):
                calls[thirds == third] = np.median(calls[thirds == third])
        for copies in np.unique(calls).tolist():
            among = own[calls == copies]
            numbers = [copies + 0.0, len(among), among.mean(), *np.quantile(among, [0.05, 0.25, 0.5, 0.75, 0.95])]
            entries.append(dict(zip(schemas.CLASSES.names, [trait, number + 1, *numbers], strict=True)))
    return pa.Table.from_pylist(entries, schemas.CLASSES)
