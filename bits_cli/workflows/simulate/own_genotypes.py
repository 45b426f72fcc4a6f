"""`bits simulate` on the user's genotypes: traits whose causal markers are known."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from bits_cli.cohorts.hosts import BlockRequest, Demand, ThisProcess
from bits_cli.errors import InputError
from bits_cli.inputs.loading import assemble, context_for
from bits_cli.journal import Journal
from bits_cli.options import FilterOptions, GenotypeOptions, InputOptions, TableOptions
from bits_cli.readers.formats import read_genotypes
from bits_cli.results.marker_rows import describe
from bits_cli.results.outputs import Content
from bits_cli.results.text import tsv_lines
from bits_cli.runtime.resources import Resources
from bits_cli.runtime.threads import blas_threads
from bits_cli.simulation.traits import Architecture, draw_trait
from bits_cli.tables.samples import Samples

_LEAST_FREQUENCY = 0.05  # Of a causal marker's minor allele.


@dataclass(frozen=True)
class TraitOptions:
    traits: int | None
    causal: int | None
    heritability: float | None
    polygenic: float | None
    prevalence: float | None
    seed: int

    def architecture(self) -> Architecture:
        causal = 10 if self.causal is None else self.causal
        major = (0.3 if causal else 0.0) if self.heritability is None else self.heritability
        polygenic = self.polygenic or 0.0
        if not (major >= 0 and polygenic >= 0 and major + polygenic <= 1):
            raise InputError(
                f"--heritability {major:g} and --polygenic {polygenic:g} are not possible. They are separate shares "
                "of the variance, so they add up to at most 1."
            )
        if bool(major) != bool(causal):
            raise InputError("--heritability is the share of the causal markers, so it is 0 exactly when --causal is.")
        if self.prevalence is not None and not 0 < self.prevalence < 1:
            raise InputError(f"--prevalence {self.prevalence:g} is not possible. Give a share between 0 and 1.")
        return Architecture(causal, major, polygenic)


def simulate_traits(
    genotypes: GenotypeOptions, options: TraitOptions, resources: Resources, journal: Journal
) -> dict[str, Content]:
    shares, count = options.architecture(), options.traits or 1
    context = context_for(TableOptions(), resources, journal)
    flags = InputOptions(genotypes, TableOptions(), FilterOptions())
    inputs = assemble(read_genotypes(genotypes, context), flags, context, None, traits={})
    source, n = inputs.genotypes.source, len(inputs.genotypes.samples)
    host = ThisProcess(inputs, [n], Demand(8 * n * (2 * count + shares.causal), "Simulating"), resources, journal)
    store = host.place(BlockRequest(source, np.arange(n), inputs.selection, inputs.quality)).store
    frequency = source.coding.frequency(store.stats.mean) if source.coding else np.full(len(store.stats.mean), 0.5)
    eligible = np.flatnonzero(np.minimum(frequency, 1 - frequency) >= _LEAST_FREQUENCY)
    if len(eligible) < max(shares.causal, 1):
        raise InputError(
            f"Only {len(eligible):,} markers have a minor allele frequency of {_LEAST_FREQUENCY} or more, "
            f"which is too few for --causal {shares.causal}."
        )
    values, truth = np.empty((count, n)), []
    for number in range(count):
        journal.progress("Traits", number, count)
        with blas_threads(1):
            trait = draw_trait(store, eligible, shares, np.random.default_rng([options.seed, number]))
        values[number] = trait.values
        described = describe(inputs.genotypes, store.stats.take(trait.causal), f"t{number}")
        columns = {name: described.columns[name] for name in ("trait", "snp", "marker_index", "effect_allele")}
        truth.append(pa.table(columns | {"effect": trait.effects * described.slope}))
    if options.prevalence:
        values = (values > np.quantile(values, 1 - options.prevalence, axis=1, keepdims=True)).astype(float)
    return {
        ".pheno.tsv": _phenotype_lines(inputs.genotypes.samples, values),
        ".causal.tsv": (line.encode() for line in tsv_lines(pa.concat_tables(truth))),
    }


def _phenotype_lines(samples: Samples, values: np.ndarray) -> Iterator[bytes]:
    traits = {f"t{number}": row for number, row in enumerate(values)}
    return (line.encode() for line in tsv_lines(pa.table({"FID": samples.fids, "IID": samples.iids} | traits)))
