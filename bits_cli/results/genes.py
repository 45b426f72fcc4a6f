"""The genes in each locus's region. They follow from the stored tables alone, so the report can find them too."""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pyarrow as pa

from bits_cli.errors import some_of
from bits_cli.journal import Journal
from bits_cli.readers.annotation import Gene, Sequence, read_annotation
from bits_cli.readers.marker_table import plain_chromosome
from bits_cli.results import schemas
from bits_cli.results.summaries import Row, grouped, has_position
from bits_cli.runtime.resources import Resources

_UNPLACED = "0", "un", ""
_BEYOND_LAST_GENE = 1.1, 2_000_000  # A factor and base pairs. Without stated lengths, a marker this far out is suspect.


def _key(name: str) -> str:
    plain = plain_chromosome(name.lower().replace("chromosome", "chr").replace("chr_", "chr"))
    return "mt" if plain == "m" else plain


class Genes:
    """An annotation, by the markers' own names for the chromosomes."""

    def __init__(self, path: Path, last_positions: dict[str, int], resources: Resources, journal: Journal) -> None:
        """`last_positions` are those of the markers on each chromosome."""
        annotation, self._path = read_annotation(path, resources, journal), path
        self.fingerprint, self.nbytes, self._sequences = annotation.fingerprint, annotation.nbytes, annotation.sequences
        self._by_key: dict[str, list[str]] = defaultdict(list)
        for name, sequence in self._sequences.items():
            for key in {_key(each) for each in (name, *sequence.aliases)}:
                self._by_key[key].append(name)
        placed = {name: last for name, last in last_positions.items() if last > 0 and _key(name) not in _UNPLACED}
        self._check_names(list(placed), journal)
        self._check_ends(placed, journal)

    def _on(self, chromosome: str) -> list[Sequence]:
        return [self._sequences[name] for name in self._by_key.get(_key(chromosome), ())]

    def _check_names(self, chromosomes: list[str], journal: Journal) -> None:
        if not chromosomes:
            journal.warn(f"The markers have no positions, so no gene of {self._path} can be listed. Give them a map.")
        elif unknown := [name for name in chromosomes if not any(own.genes for own in self._on(name))]:
            known = [name for name, own in self._sequences.items() if own.genes]
            journal.warn(
                f"{self._path} has no genes on {len(unknown):,} of the markers' {len(chromosomes):,} chromosomes "
                f"({some_of(unknown)}), so loci there get none. Its own are called {some_of(known)}. If they are the "
                "same chromosomes of the same assembly, rename them in its first column."
            )

    def _check_ends(self, last_positions: dict[str, int], journal: Journal) -> None:
        beyond = []
        for name, last in last_positions.items():
            length = max((own.length or 0 for own in self._on(name)), default=0)
            end = max((gene.end for own in self._on(name) for gene in own.genes), default=0)
            if last > length > 0:
                beyond.append(f"{name!r} has a marker at {last:,}, and ends at {length:,}")
            elif end and not length and last > end * _BEYOND_LAST_GENE[0] + _BEYOND_LAST_GENE[1]:
                beyond.append(f"{name!r} has a marker at {last:,}, and its last gene ends at {end:,}")
        if beyond:
            journal.warn(
                f"Markers lie beyond the end of {len(beyond):,} of the chromosomes of {self._path}: {beyond[0]}. The "
                "two may be from different assemblies, and the genes would then be the wrong ones. Use the annotation "
                "of the assembly that the markers were placed on."
            )

    def table(self, loci: pa.Table, credible: pa.Table) -> pa.Table:
        sets = grouped(credible.select(["trait", "locus", "chrom", "pos", "pip"]).to_pylist(), "trait", "locus")
        parts = [schemas.GENES.empty_table()]
        for lead in loci.to_pylist():
            if lead["region_start"] is not None:
                members = [own for own in sets[lead["trait"], lead["locus"]] if own["chrom"] == lead["chrom"]]
                parts.append(pa.Table.from_pylist(self._rows(lead, list(filter(has_position, members))), schemas.GENES))
        return pa.concat_tables(parts)

    def _rows(self, lead: Row, members: list[Row]) -> list[Row]:
        """Of two genes at one distance, that with more of the probability comes first."""
        positions, pips = (np.array([member[name] for member in members]) for name in ("pos", "pip"))
        place = {name: lead[name] for name in ("trait", "locus", "chrom")}

        def row(gene: Gene) -> Row:
            distance = max(gene.start - lead["pos"], lead["pos"] - gene.end, 0)
            pip = float(pips[(positions >= gene.start) & (positions <= gene.end)].sum())
            return place | asdict(gene) | {"distance": distance, "pip": pip}

        genes = (gene for sequence in self._on(lead["chrom"]) for gene in sequence.genes)
        rows = [row(gene) for gene in genes if gene.start <= lead["region_end"] and gene.end >= lead["region_start"]]
        return sorted(rows, key=lambda row: (row["distance"], -row["pip"], row["start"], row["gene_id"]))
