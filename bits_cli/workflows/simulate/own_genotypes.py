"""`bits simulate` on the user's genotypes: traits whose causal markers are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats, Indices
from bits_cli.cohorts.hosts import BlockRequest, Demand, ThisProcess
from bits_cli.errors import InputError, counted
from bits_cli.inputs.loading import load_inputs
from bits_cli.inputs.sources import Sources
from bits_cli.journal import Journal
from bits_cli.options import FilterOptions, GenotypeOptions, InputOptions, TableOptions
from bits_cli.readers.marker_table import count_repeated_ids
from bits_cli.results.marker_rows import describe, nullable
from bits_cli.results.outputs import Content
from bits_cli.results.text import name_lines, tsv_lines, warn_of_changed_names
from bits_cli.runtime.resources import Resources
from bits_cli.runtime.threads import blas_threads
from bits_cli.simulation.traits import Architecture, draw_trait, with_outliers
from bits_cli.simulation.trials import Trial, draw_trial

HIDDEN = ".hidden.txt"
_LEAST_FREQUENCY = 0.05  # Of a causal marker's minor allele.


@dataclass(frozen=True)
class TraitOptions:
    traits: int | None
    causal: int | None
    heritability: float | None
    polygenic: float | None
    prevalence: float | None
    skew: bool
    outliers: float | None
    untyped: bool
    seed: int
    environments: int | None = None
    missing: float | None = None
    genetic_correlation: float | None = None
    noise_correlation: float | None = None

    def trial(self) -> Trial | None:
        genetic, noise = self.genetic_correlation, self.noise_correlation
        if not 0 <= (self.missing or 0) < 1:
            raise InputError(f"--missing {self.missing:g} is not possible. Give a share of at least 0, and below 1.")
        for name, value in (("--genetic-correlation", genetic), ("--noise-correlation", noise)):
            if value is not None and not self.environments:
                raise InputError(f"{name} is between environments. Pass --environments, or leave it out.")
            if not 0 <= (value or 0) <= 1:
                raise InputError(f"{name} {value:g} is not possible. Give 0 to 1.")
        if not self.environments:
            return None
        if self.traits:
            raise InputError("--environments makes one trial, so it cannot be combined with --traits. Vary --seed.")
        return Trial(self.environments, 0.6 if genetic is None else genetic, 0.2 if noise is None else noise)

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
        if self.outliers is not None and not 0 < self.outliers < 0.5:
            raise InputError(f"--outliers {self.outliers:g} is not possible. Give a share between 0 and 0.5.")
        if self.prevalence and (self.skew or self.outliers):
            raise InputError(
                f"{'--skew' if self.skew else '--outliers'} changes a measured trait, and --prevalence makes cases "
                "and controls. Leave one out."
            )
        if self.untyped and not causal:
            raise InputError("--untyped hides the causal markers, and --causal 0 leaves none. Leave one out.")
        return Architecture(causal, major, polygenic)

    def outlier_count(self, n: int) -> int:
        count = round((self.outliers or 0) * n)
        if self.outliers and not count:
            raise InputError(f"--outliers {self.outliers:g} is less than one of the {n:,} samples. Raise it.")
        return count


class _NoTraits(Sources):
    def traits(self, *_: object) -> tuple[dict[str, Floats], dict[str, Any]]:
        return {}, {}


def simulate_traits(
    genotypes: GenotypeOptions, options: TraitOptions, resources: Resources, journal: Journal
) -> dict[str, Content | None]:
    shares, trial, count = options.architecture(), options.trial(), options.environments or options.traits or 1
    flags = InputOptions(genotypes, TableOptions(), FilterOptions())
    inputs = load_inputs(flags, resources, journal, sources=_NoTraits())
    source, n = inputs.genotypes.source, len(inputs.genotypes.samples)
    inputs.genotypes.samples.require_distinct(np.arange(n), fix="")
    outliers, markers = options.outlier_count(n), inputs.genotypes.markers
    hidden = _hidden_third(markers, options.seed) if options.untyped else None
    host = ThisProcess(inputs, [n], Demand(8 * n * (6 * count + shares.causal), "Simulating"), resources, journal)
    store = host.place(BlockRequest(source, np.arange(n), inputs.selection, inputs.quality)).store
    frequency = source.coding.frequency(store.stats.mean) if source.coding else np.full(len(store.stats.mean), 0.5)
    eligible = np.flatnonzero(np.minimum(frequency, 1 - frequency) >= _LEAST_FREQUENCY)
    if hidden is not None:
        eligible = eligible[np.isin(store.stats.index[eligible], hidden)]
    if len(eligible) < max(shares.causal, 1):
        raise InputError(
            f"Only {len(eligible):,} markers{' of the third that --untyped hides' * options.untyped} "
            f"have a minor allele frequency of {_LEAST_FREQUENCY} or more, "
            f"which is too few for --causal {shares.causal}."
        )
    values, truth = np.empty((count, n)), []
    names = [f"{'e' if trial else 't'}{number}" for number in range(count)]
    if trial:
        environments, kinds = draw_trial(store, eligible, shares, trial, np.random.default_rng([options.seed, 0, 2]))
    for number, name in enumerate(names):
        journal.progress("Traits", number, count)
        rng = np.random.default_rng([options.seed, number])
        with blas_threads(1):
            trait = environments[number] if trial else draw_trait(store, eligible, shares, rng)
        values[number] = with_outliers(np.exp(trait.values) if options.skew else trait.values, outliers, rng)
        described = describe(inputs.genotypes, store.stats.take(trait.causal), name)
        columns = {own: described.columns[own] for own in ("trait", "snp", "marker_index", "effect_allele")}
        columns["effect"] = trait.effects * described.slope + 0.0
        truth.append(pa.table(columns | ({"kind": pa.array(kinds, pa.string())} if trial else {})))
    if options.prevalence:
        values = (values > np.quantile(values, 1 - options.prevalence, axis=1, keepdims=True)).astype(float)
    samples = inputs.genotypes.samples
    values[np.random.default_rng([options.seed, 0, 3]).random(values.shape) < (options.missing or 0)] = np.nan
    traits = dict(zip(names, map(nullable, values), strict=True))
    files: dict[str, Content | None] = {
        ".pheno.tsv": _table(pa.table({"FID": samples.fids, "IID": samples.iids} | traits), ".pheno.tsv", journal),
        ".causal.tsv": _table(pa.concat_tables(truth), ".causal.tsv", journal),
        HIDDEN: None,
    }
    if hidden is not None:
        snps = markers["snp"].take(hidden)
        warn_of_changed_names([snps], HIDDEN, journal)
        files[HIDDEN] = (line.encode() for line in name_lines(snps.to_pylist()))
    return files


def _hidden_third(markers: pa.Table, seed: int) -> Indices:
    if repeated := count_repeated_ids(markers):
        raise InputError(
            f"--untyped lists markers by ID, and an earlier marker's ID is repeated by {counted(repeated, 'marker')}. "
            "Make the IDs unique with plink2 --set-all-var-ids."
        )
    rng = np.random.default_rng([seed, 0, 1])  # A stream that no trait has.
    return np.sort(rng.choice(len(markers), -(-len(markers) // 3), replace=False))


def _table(table: pa.Table, file: str, journal: Journal) -> Iterator[bytes]:
    warn_of_changed_names((column for column in table.columns if pa.types.is_string(column.type)), file, journal)
    return (line.encode() for line in tsv_lines(table, for_programs=True))
