"""Reading everything that a run was given, and lining it up by sample."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask
from bits_cli.errors import InputError, TraitError, counted, some_of
from bits_cli.genotypes.store import QualityFilter
from bits_cli.inputs import selection
from bits_cli.inputs.cases import Cases, code_cases, not_binary
from bits_cli.inputs.covariates import CATEGORICAL, NUMERIC, Covariate, condition_covariates
from bits_cli.inputs.relatedness import GivenKinship, join_kinship
from bits_cli.inputs.scales import transformed
from bits_cli.inputs.sources import Sources
from bits_cli.inputs.suspicions import warn_of_codes, warn_of_outliers
from bits_cli.inputs.weights import check_weights, sample_weights, weighted_rows
from bits_cli.journal import Journal
from bits_cli.options import ARRAY, AUTO, BINOMIAL, LOG, MARKERS, NONE, InputOptions, ModelOptions, TableOptions
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.results.provenance import Digests
from bits_cli.runtime.resources import Resources
from bits_cli.tables.files import Fingerprint
from bits_cli.tables.joined import JoinedTable
from bits_cli.tables.missing import MissingCodes
from bits_cli.tables.reader import TableReader
from bits_cli.tables.samples import Samples
from bits_cli.tables.table import split_names


@dataclass(frozen=True)
class Inputs:
    genotypes: Genotypes
    traits: dict[str, Floats]  # One value for each genotyped sample.
    covariates: list[Covariate]
    sample_tests: dict[str, Mask]
    selection: Indices
    dropped_markers: Counter[str]
    quality: QualityFilter
    dedup: bool
    fingerprints: list[Fingerprint]
    genome: Indices  # The markers of K and of the PCs.
    pcs: int
    autosomes: int | None
    kinship: GivenKinship | str  # MARKERS or NONE, if not a file.
    transform: str | None
    family: str | None  # None for a command that has no --family.
    cases: Cases
    solver: str = AUTO
    is_loco: bool = False
    is_joint: bool = False
    weights: dict[str, Floats] = field(default_factory=dict)  # For each trait; empty if all samples count alike.

    @property
    def reads_genome_apart(self) -> bool:
        is_needed = self.pcs > 0 or self.kinship == MARKERS
        return is_needed and (self.dedup or len(self.genome) != len(self.selection))

    def analysed_rows(self, trait: str, journal: Journal) -> Indices:
        if trait in self.cases.refusals:
            raise TraitError(self.cases.refusals[trait])
        values = self.traits[trait]
        tests = self.sample_tests | {"with the trait missing": ~np.isnan(values)}
        tests |= {f"with {covariate.name!r} missing": covariate.is_known for covariate in self.covariates}
        tests |= {"with no weight, or 0": self.weights[trait] > 0} if self.weights else {}
        rows, dropped = selection.apply_tests(len(values), tests)
        self.genotypes.samples.require_distinct(rows)
        if isinstance(self.kinship, GivenKinship):
            self.kinship.require_distinct(rows)
        drops = selection.describe_drops(dropped)
        journal.note(f"Trait {trait!r}: {counted(len(rows), 'sample')} analysed. Dropped: {drops}.")
        if len(rows) < 3:
            raise TraitError(f"It has {counted(len(rows), 'sample')} to analyse (dropped: {drops}), and needs 3.")
        levels = np.unique(values[rows]).tolist()
        if len(levels) == 1:
            raise TraitError(f"It is constant ({levels[0]:g}) among its {len(rows):,} samples. Check the column.")
        names = [self.genotypes.samples.iids[row] for row in rows.tolist()]
        if self.family == BINOMIAL:
            if levels != [0, 1]:
                raise TraitError(not_binary(levels))
            cases = int(values[rows].sum())
            journal.announce(f"Trait {trait!r}: {counted(cases, 'case')} and {counted(len(rows) - cases, 'control')}.")
        else:
            self._check_numbers(trait, rows, levels, names, journal)
        if self.weights:
            check_weights(trait, self.weights[trait][rows], names, journal)
        return rows

    def _check_numbers(
        self, trait: str, rows: Indices, levels: list[float], names: list[str], journal: Journal
    ) -> None:
        what, values = f"Trait {trait!r}", self.traits[trait][rows]
        if levels in ([0, 1], [1, 2], [0, 1, 2]):
            journal.announce(
                f"Note: trait {trait!r} has only the values {', '.join(f'{level:g}' for level in levels)}, and is "
                "analysed as numbers."
                + " If 0 means missing, pass --missing 0." * (len(levels) == 3)
                + " For cases and controls, pass --family binomial." * bool(self.family)
            )
        if self.transform == LOG and levels[0] <= 0:
            raise TraitError(
                f"--transform log needs positive values, and {names[int(values.argmin())]!r} has {levels[0]:g}. "
                "Use --transform rank-normal, or name the value with --missing if it is a code."
            )
        if not warn_of_codes(what, values, names, "--missing", journal):
            scaled = f"{what}, after --transform {self.transform}" if self.transform else what
            remedy = "Correct it, --remove the sample, or pass --transform rank-normal."
            warn_of_outliers(scaled, self.values(trait, rows)[rows], names, remedy, journal)

    def values(self, trait: str, rows: Indices) -> Floats:
        """For each genotyped sample, on the scale of an analysis of these rows."""
        return transformed(self.traits[trait], rows, self.transform)

    def digests(self, trait: str, rows: Indices) -> Digests:
        """Of the analysed samples and their values, in an order that does not depend on the files."""
        values = self.values(trait, rows)
        pairs = sorted((self.genotypes.samples.iids[row], f"{values[row]:.9g}") for row in rows.tolist())
        texts = ("\n".join(column).encode(errors="replace") for column in zip(*pairs, strict=True))
        of_samples, of_values = (sha256(text).hexdigest()[:16] for text in texts)
        return {"samples_digest": of_samples, "values_digest": of_values}


def context_for(tables: TableOptions, resources: Resources, journal: Journal) -> Context:
    return Context(resources, journal, MissingCodes(tables.missing))


def table_reader(samples: Samples, options: TableOptions, context: Context) -> TableReader:
    return TableReader(samples, options, context.missing, context.resources, context.journal)


def load_inputs(
    options: InputOptions,
    resources: Resources,
    journal: Journal,
    model: ModelOptions | None = None,
    sources: Sources | None = None,
) -> Inputs:
    selection.quality_filter(options.filters)  # Refuse a bad flag before a long read.
    tables = options.tables
    if model and model.is_binomial and (tables.transform or tables.average_replicates):
        flag = "--transform" if tables.transform else "--average-replicates"
        raise InputError(
            f"{flag} cannot be combined with --family binomial, which needs cases and controls. Leave one out."
        )
    context, sources = context_for(tables, resources, journal), sources or Sources()
    genotypes, filters = sources.read_genotypes(options.genotypes, context), options.filters
    kinship, family = (model.kinship, model.family) if model else (None, None)
    note_genotypes(genotypes, journal)
    journal.progress("Reading the tables")
    reader = table_reader(genotypes.samples, tables, context)
    (traits, words), covariates = sources.traits(tables, reader), sources.covariates(tables, reader)
    phenotypes = _phenotype_table(genotypes, tables, reader) if traits is None else None
    phenotypes, are_rows_weighted = weighted_rows(phenotypes, model.weights if model else None, tables)
    is_at_hand = any(each.name != ARRAY for each in covariates) and not tables.covar
    covariates += [] if is_at_hand else _read_covariates(tables, phenotypes, reader)
    tests = selection.sample_tests(filters, reader)
    if phenotypes is not None:
        traits = phenotypes.traits([covariate.name for covariate in covariates])
        words = phenotypes.guesses.words
        tests[f"not in {phenotypes.name}"] = phenotypes.has_row
        if not tables.pheno and all(np.isnan(values).all() for values in traits.values()):
            raise InputError(f"The trait in {phenotypes.name} is missing for every sample. Pass --pheno.")
    weights, covariates = sample_weights(
        model, are_rows_weighted, phenotypes, traits or {}, covariates, tables, journal
    )
    covariates += condition_covariates(genotypes, tables.condition)
    _check_covariates(covariates, tables, reader.samples, journal)
    traits, cases = code_cases(traits or {}, words, model, journal)
    if (filters.maf or filters.mac) and genotypes.source.coding is None:
        raise InputError(
            f"{'--maf' if filters.maf else '--mac'} needs allele counts or dosages, and the range of these values is "
            "unknown. State it with --coding."
        )
    chosen, dropped, genome = selection.select_markers(genotypes.markers, filters, reader, journal)
    given = None
    if kinship is not None and kinship not in (MARKERS, NONE):
        given = join_kinship(sources.kinship(context) or kinship, reader, genotypes.source, genome, context)
        tests[f"not in {given.name}"] = given.row_of >= 0
    reader.finish()
    return Inputs(
        replace(genotypes, samples=reader.samples),
        traits,
        covariates,
        tests,
        chosen,
        dropped,
        selection.quality_filter(filters),
        filters.dedup,
        genotypes.fingerprints + reader.fingerprints,
        genome,
        tables.pcs,
        tables.autosome_num,
        given or kinship or NONE,
        tables.transform,
        family,
        cases,
        model.solver if model else AUTO,
        bool(model and model.loco),
        bool(model and model.joint),
        weights,
    )


def note_genotypes(genotypes: Genotypes, journal: Journal) -> None:
    files = ", ".join(file["path"] for file in genotypes.fingerprints) or "an array"
    journal.note(f"Read {len(genotypes.samples):,} samples and {len(genotypes.markers):,} markers from {files}.")


def _phenotype_table(genotypes: Genotypes, options: TableOptions, reader: TableReader) -> JoinedTable:
    if options.pheno:
        return reader.read(options.pheno, "PHENO", options.pheno_name)
    if genotypes.own_traits is None or not genotypes.own_traits.columns:
        raise InputError(f"{genotypes.samples.source} holds no trait. Name a phenotype table with --pheno.")
    return reader.join(genotypes.own_traits)


def _read_covariates(options: TableOptions, phenotypes: JoinedTable | None, reader: TableReader) -> list[Covariate]:
    named = options.covar_name
    tables = [reader.read(path, "COVAR", named if len(options.covar) == 1 else ()) for path in options.covar]
    tables = tables or ([phenotypes] if phenotypes and named else [])
    categorical = [
        name
        for name in split_names(options.categorical, lambda entry: any(table.has(entry) for table in tables))
        if name.strip() not in options.adjusted_columns or any(table.has(name) for table in tables)
    ]
    if not tables:
        if named or categorical:
            raise InputError("--covar-name and --categorical name covariates, and there are none. Pass --covar.")
        return []
    traits = phenotypes.trait_columns() if phenotypes else []
    covariates: dict[str, Covariate] = {}
    for table, own, factors in zip(tables, _share_out(named, tables), _share_out(categorical, tables), strict=True):
        for name, values in table.covariates(own, factors, traits) if own or not named else ():
            if name in covariates and table.guesses.header_line is None:
                name = f"COVAR{len(covariates) + 1}"
            if name in covariates:
                raise InputError(f"Two covariates are called {name!r}; the second is in {table.name}. Rename one.")
            covariates[name] = Covariate(name, CATEGORICAL if values.dtype == object else NUMERIC, values)
    return list(covariates.values())


def _share_out(entries: Sequence[str], tables: list[JoinedTable]) -> list[list[str]]:
    """Each table's names. One that none has goes to the first, which will refuse it."""
    names = split_names(entries, lambda entry: any(table.has(entry) for table in tables))
    lost = [name for name in names if not any(table.has(name) for table in tables)]
    return [[name for name in names if table.has(name)] + lost for table in tables]


def _check_covariates(covariates: list[Covariate], options: TableOptions, samples: Samples, journal: Journal) -> None:
    for covariate in covariates:
        journal.note(f"Covariate {covariate.name!r}: {covariate.kind}.")
        if covariate.kind == NUMERIC and len(known := np.flatnonzero(covariate.is_known)):
            names = [samples.iids[row] for row in known.tolist()]
            warn_of_codes(f"Covariate {covariate.name!r}", covariate.values[known], names, "--missing-covar", journal)
    used = {covariate.name for covariate in covariates} | options.adjusted_columns
    for entry in options.categorical:
        if entry not in used and (idle := [name for name in entry.split(",") if name.strip() not in used]):
            journal.warn(f"--categorical has no effect on {some_of(idle)}, which --covar-name does not choose.")
    if options.missing_covar and not covariates:
        journal.warn("--missing-covar has no effect, since there are no covariates.")
