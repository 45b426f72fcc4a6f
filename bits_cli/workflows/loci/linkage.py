"""The r² of the markers in and around each region with its leads, for the regional plots."""

from typing import Any

import numpy as np
import pyarrow as pa

from bits_cli.model.loci.search import Found
from bits_cli.results import schemas
from bits_cli.workflows.loci.regions import Map, Region

MOST_LINKED = 4000  # Markers of a region that are kept: those in most LD, and others spread evenly.
_LEAST_FLANK = 15  # Markers on each side.


def linkage_table(places: Map, trait: str, found: Found[Any], regions: list[Region]) -> pa.Table:
    parts = [schemas.LD.empty_table()]
    for region in {region.number: region for region in regions if region.start and region.end}.values():
        assert region.start and region.end
        loci = [number for number, own in enumerate(regions) if own.number == region.number]
        own = places.on_chromosome_of(found.leads[loci[0]].index)
        positions, flank = places.position[own], (region.end - region.start) // 2
        inside, near = (np.searchsorted(positions, [region.start - by, region.end + by + 1]) for by in (0, flank))
        own = np.sort(own[max(min(inside[0] - _LEAST_FLANK, near[0]), 0) : max(inside[1] + _LEAST_FLANK, near[1])])
        linked = found.likelihood.markers.subset(places.index[own]).correlated([found.leads[at] for at in loci], 0)
        r2 = np.array([each.values for each in linked])
        kept, highest = np.arange(len(own)), r2.max(axis=0)
        if len(own) > MOST_LINKED:
            kept = np.union1d(np.argsort(-highest)[: MOST_LINKED // 2], kept[:: -(-2 * len(own) // MOST_LINKED)])
        columns = {"trait": [trait] * len(kept), "region": np.full(len(kept), region.number)}
        columns |= {"marker_index": places.index[own[kept]], "pos": places.position[own[kept]]}
        columns |= {"locus": np.array(loci)[r2.argmax(axis=0)[kept]] + 1, "r2": highest[kept]}
        parts.append(pa.table(columns, schema=schemas.LD))
    return pa.concat_tables(parts)
