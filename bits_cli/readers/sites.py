"""The loop shared by the formats that list one site after another."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.readers.collector import Collector
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.marker_table import Marker, marker_table
from bits_cli.tables.files import fingerprint
from bits_cli.tables.samples import Samples

# Copies of the counted allele, NaN where missing; None for a site with more than two alleles.
Site = tuple[Marker, Floats | None]
Opener = Callable[[Path], tuple[Samples, Iterator[Site]]]


def collect_sites(paths: Sequence[Path], open_file: Opener, context: Context) -> Genotypes:
    fingerprints = [fingerprint(path) for path in paths]
    opened = [open_file(path) for path in paths]
    samples = opened[0][0]
    for other, _ in opened[1:]:
        other.require_same_as(samples)
    collector = Collector(paths[0], len(samples), context)

    def markers() -> Iterator[Marker]:
        block = np.empty((2**20 // len(samples) + 1, len(samples)), dtype=np.float32)
        filled = 0
        for _, sites in opened:
            for marker, copies in sites:
                block[filled] = np.nan if copies is None else copies
                filled = (filled + 1) % len(block)
                if not filled:
                    collector.add(block)
                yield marker
        collector.add(block[:filled])

    table = marker_table(markers())
    return Genotypes(samples, table, collector.finish(), fingerprints)
