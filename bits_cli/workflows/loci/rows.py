"""A trait's loci as rows of the result tables."""

import numpy as np
import pyarrow as pa

from bits_cli.genotypes.store import MarkerStats
from bits_cli.model.loci.family import Estimates
from bits_cli.model.loci.locus import Locus, inclusion
from bits_cli.readers.dataset import Genotypes
from bits_cli.results import schemas
from bits_cli.results.marker_rows import describe


def credible_table(
    genotypes: Genotypes, stats: MarkerStats, trait: str, loci: list[Locus], coverage: float
) -> pa.Table:
    if not loci:
        return schemas.CREDIBLE.empty_table()
    sets = [locus.credible(coverage) for locus in loci]

    def chosen(values: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([own[places] for own, places in zip(values, sets, strict=True)])

    columns = describe(genotypes, stats.take(chosen([locus.members for locus in loci])), trait).columns
    columns["locus"] = np.repeat(np.arange(len(loci)) + 1, [len(places) for places in sets])
    columns |= {"pip": chosen(inclusion(loci)), "r2": chosen([locus.r2 for locus in loci])}
    return pa.table(columns, schema=schemas.CREDIBLE)


def loci_table(
    genotypes: Genotypes,
    stats: MarkerStats,
    trait: str,
    loci: list[Locus],
    estimates: Estimates,
    unit: float,
    credible: pa.Table,
    n: int,
) -> pa.Table:
    described = describe(genotypes, stats.take(np.array([locus.lead for locus in loci], dtype=np.int64)), trait)
    sets: list[list[tuple[str | None, int | None]]] = [[] for _ in loci]
    for member in credible.select(["locus", "chrom", "pos"]).to_pylist():
        sets[member["locus"] - 1].append((member["chrom"], member["pos"]))
    # The lead is first. A set can reach other chromosomes, where positions mean something else.
    places = [[pos for chrom, pos in members if chrom == members[0][0] and pos is not None] for members in sets]
    columns = {
        "locus": np.arange(len(loci)) + 1,
        "probability": [locus.probability for locus in loci],
        "effect": estimates.effects * described.slope * unit,
        "se": estimates.errors * np.abs(described.slope) * unit,
        "p_value": np.exp(estimates.log_p_values),
        "neg_log10_p": estimates.log_p_values / -np.log(10),
        "variance_explained": estimates.variance_explained,
        "set_size": [len(members) for members in sets],
        "set_start": [min(own, default=None) for own in places],
        "set_end": [max(own, default=None) for own in places],
        "n": [n] * len(loci),
    }
    return pa.table(described.columns | columns, schema=schemas.LOCI)
