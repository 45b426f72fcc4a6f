"""`bits predict`: predictions for new genotypes, from a refinement or from loci."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.arrays import Floats, Indices, Mask
from bits_cli.errors import InputError, counted, some_of
from bits_cli.genotypes.store import Coding
from bits_cli.inputs import selection
from bits_cli.inputs.covariates import CATEGORICAL, COMPONENT, MARKER, NUMERIC, Covariate
from bits_cli.inputs.loading import context_for, note_genotypes, table_reader
from bits_cli.inputs.matching import MarkerMatcher, Match
from bits_cli.inputs.new_panel import NewPanel
from bits_cli.inputs.preview import first_rows
from bits_cli.inputs.sources import Sources
from bits_cli.inputs.stored_covariates import StoredCovariates
from bits_cli.journal import Journal
from bits_cli.model.logistic.mode import expit
from bits_cli.options import ARRAY, BINOMIAL, IDLE_TABLE_FLAGS, MARKERS, NONE, FilterOptions, InputOptions, TableOptions
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.marker_table import are_numbered
from bits_cli.readers.multiallelic import allele_shares
from bits_cli.results import schemas
from bits_cli.results.marker_rows import nullable
from bits_cli.results.outcome import Outcome
from bits_cli.results.parquet import read_result
from bits_cli.results.provenance import LociRun, Predictive, PredictRun, stamp
from bits_cli.results.registry import suffix_of
from bits_cli.runtime import budget
from bits_cli.runtime.resources import Resources
from bits_cli.tables.reader import TableReader
from bits_cli.tables.table import split_names
from bits_cli.workflows.loci.stored_model import StoredWeights, load_weights
from bits_cli.workflows.refine.stored_model import StoredModel, load_model

_REFINED, _LOCI, _WEIGHTS = map(suffix_of, ("refined", "loci", "weights"))
_ORIGINAL, _PROBABILITY = "original", "probability"

Model = StoredModel | StoredWeights
Loader = Callable[[pa.Table, dict[str, Any]], Model]


@dataclass(frozen=True)
class PredictOptions:
    model: str
    level: float
    allow_absent: bool
    dry_run: bool = False
    trust_alleles: bool = False


def predict(
    inputs: InputOptions,
    options: PredictOptions,
    sources: Sources,
    command: str,
    resources: Resources,
    journal: Journal,
) -> Outcome | pa.Table:
    """For a dry run, only the first joined rows."""
    if not 0 < options.level < 1:
        raise InputError(f"--level {options.level:g} is not possible. Give a probability, such as 0.95.")
    stored, load = _read_model(options.model, journal) if sources.model is None else (sources.model, load_weights)
    if load is load_weights:
        _warn_of_given_kinship(LociRun.of(stored), journal)
    about = Predictive.of(stored)
    try:
        traits = _chosen_traits(about, inputs.tables.pheno_name)
        coding = Coding(**about.coding) if about.coding else None
        # One at a time, since the models of many traits would not fit in memory together.
        model_of = lru_cache(1)(partial(_load, stored, load, {own["trait"]: own["model"] for own in about.traits}))
        designs = [model_of(trait).covariates for trait in traits]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError):  # A file from before there were checksums.
        raise InputError(f"The model {options.model} is damaged or has been edited. Fit it again.") from None
    _warn_of_idle_flags(inputs, journal)
    context = context_for(inputs.tables, resources, journal)
    genotypes = sources.read_genotypes(inputs.genotypes, context)
    note_genotypes(genotypes, journal)
    _check_comparable(genotypes, about.marker_count, journal)
    reader = table_reader(genotypes.samples, inputs.tables, context)
    shares = partial(allele_shares, inputs.genotypes, genotypes, context)
    matcher = MarkerMatcher(genotypes, shares, coding, options.allow_absent, journal)
    matches = {trait: matcher.match(model_of(trait).markers, f"the model of {trait!r}") for trait in traits}
    largest = max(traits, key=lambda trait: len(matches[trait].indices))
    matcher.settle_coding(matches[largest], model_of(largest).mean)
    panel = NewPanel(matcher, len(genotypes.samples), coding, options.trust_alleles, journal)
    variances = {}
    for trait in sorted(traits, key=lambda trait: trait != largest):  # The largest says most about the strand.
        variances[trait] = panel.compare(matches[trait], model_of(trait).markers, model_of(trait).mean, trait)
    given = {own.name: own for own in sources.covariates(TableOptions(), reader)}
    covariates = _covariates(designs, inputs, given, reader, matcher, panel, context)
    rows, _ = selection.apply_tests(len(genotypes.samples), selection.sample_tests(inputs.filters, reader))
    reader.samples.require_distinct(rows)
    reader.finish()
    if options.allow_absent and not matcher.has_passed_over:
        journal.note("--allow-absent is not needed: every marker of the model is there.")
    if not len(rows):
        raise InputError("--keep and --remove leave no sample to predict. Check their IDs.")
    if options.dry_run:
        found = matches[largest].indices
        return first_rows(genotypes, rows, {}, covariates, found[found >= 0])
    working = matcher.resident_bytes + genotypes.source.resident_bytes + 2 * model_of(largest).memory(len(rows))
    results = stored.nbytes + len(traits) * len(rows) * budget.TABLE_CELL
    resources.require(budget.PROGRAM + working + budget.RESULT_COPIES * results, "Predicting")
    scale = _PROBABILITY if about.family == BINOMIAL else about.transform or _ORIGINAL
    if scale != _ORIGINAL:
        journal.announce(f"Note: the predictions are on the {scale} scale.")
    tables = []
    for trait in traits:
        model, calls = model_of(trait), _Calls(matcher, matches[trait], rows)
        is_covered = _covered(trait, model, covariates, rows, journal)
        mean, margin = model.predict(calls.read, model.covariates.design(covariates, rows), variances[trait])
        mean = np.where(is_covered & calls.check(trait, reader.samples.iids, journal), mean, np.nan)
        margin *= NormalDist().inv_cdf((1 + options.level) / 2)
        ids = ([names[row] for row in rows] for names in (reader.samples.fids, reader.samples.iids))
        values = (nullable(_on_scale(column, scale)) for column in (mean, mean - margin, mean + margin))
        tables.append(pa.table([[trait] * len(rows), *ids, *values, [scale] * len(rows)], schema=schemas.PREDICTIONS))
    files = genotypes.fingerprints + reader.fingerprints
    record = PredictRun(**stamp(command), inputs=files, model=options.model, level=options.level, scale=scale)
    return Outcome.of(record, ({"predictions": table} for table in tables))


def _on_scale(values: Floats, scale: str) -> Floats:
    return expit(values) if scale == _PROBABILITY else values


def _read_model(name: str, journal: Journal) -> tuple[pa.Table, Loader]:
    """`name` is a prefix, or the path of a `.refined.parquet` or `.loci.parquet`."""
    suffix = next((suffix for suffix in (_REFINED, _LOCI, _WEIGHTS) if name.endswith(suffix)), None)
    prefix = name.removesuffix(suffix or "")
    if suffix is None:
        has_refined, has_loci = (Path(prefix + suffix).exists() for suffix in (_REFINED, _LOCI))
        if not has_refined and not has_loci:
            raise InputError(
                f"{prefix}{_REFINED} does not exist, nor does {prefix}{_LOCI}. "
                "Give the --out prefix of a finished `bits refine` or `bits loci`."
            )
        if has_refined and has_loci:
            journal.announce(f"Note: using the refinement under {prefix}. For the loci, pass --model {prefix}{_LOCI}.")
        suffix = _REFINED if has_refined else _LOCI
    if suffix == _REFINED:
        return read_result(prefix, "refined"), load_model
    weights = read_result(prefix, "weights")
    about = LociRun.of(weights)
    if suffix == _LOCI and LociRun.of(read_result(prefix, "loci")) != about:
        raise InputError(f"{prefix}{_LOCI} and {prefix}{_WEIGHTS} come from different runs. Run `bits loci` again.")
    return weights, load_weights


def _warn_of_given_kinship(about: LociRun, journal: Journal) -> None:
    if about.kinship not in (MARKERS, NONE):
        journal.warn(
            f"The model's kinship came from {'the file ' * (about.kinship != ARRAY)}{about.kinship}, so it predicts "
            "the loci and covariates, but not the polygenic part; the intervals allow for that. To predict it too, fit "
            "with --kinship markers."
        )


def _chosen_traits(about: Predictive, names: tuple[str, ...]) -> list[str]:
    stored = {entry["trait"]: entry["model"] for entry in about.traits}
    wanted = split_names(names, lambda entry: entry in stored) or list(stored)
    if absent := [name for name in wanted if name not in stored]:
        raise InputError(f"--pheno-name: the model has no trait {some_of(absent)}. It has {some_of(stored)}.")
    if any(entry["kind"] == COMPONENT for entry in stored[wanted[0]]["covariates"]):
        raise InputError(
            "A refinement with --pcs cannot predict, since it does not keep the components' loadings. Use bits loci."
        )
    return list(dict.fromkeys(wanted))


def _load(table: pa.Table, load: Loader, stored: dict[str, dict[str, Any]], trait: str) -> Model:
    return load(table.filter(pc.equal(table["trait"], trait)), stored[trait])


def _warn_of_idle_flags(inputs: InputOptions, journal: Journal) -> None:
    tables = inputs.tables
    if replace(inputs.filters, keep=None, remove=None) != FilterOptions():
        journal.warn("The model fixes the markers, so the marker filters are not used.")
    for name in IDLE_TABLE_FLAGS:
        if getattr(tables, name):
            journal.warn(f"The model fixes the traits and covariates, so --{name.replace('_', '-')} is not used.")


def _check_comparable(genotypes: Genotypes, marker_count: int, journal: Journal) -> None:
    markers = genotypes.markers
    if are_numbered(markers) and markers["pos"].null_count == len(markers):
        if len(markers) != marker_count:
            raise InputError(
                f"The matrix has {len(markers):,} markers without IDs, and the model was fitted to {marker_count:,}. "
                "Name them with --markers."
            )
        journal.warn("The markers have no IDs, so they are matched to the model's by their order.")
    elif markers["counted"].null_count == len(markers):
        journal.warn("The markers have no alleles, so they are taken to count the same ones as in training.")


def _covariates(
    designs: list[StoredCovariates],
    inputs: InputOptions,
    given: dict[str, Covariate],
    reader: TableReader,
    matcher: MarkerMatcher,
    panel: NewPanel,
    context: Context,
) -> list[Covariate]:
    """The model's covariates for the new samples. Those that no trait used need not be given."""
    stored, count = designs[0].entries, len(reader.samples)
    needed = {number for design in designs for number in design.encoding.needed}
    names = [entry["name"] for number, entry in enumerate(stored) if number in needed and entry["kind"] != MARKER]
    tables = inputs.tables
    paths = tables.covar or tuple(filter(None, [tables.pheno]))
    if given and (absent := [name for name in names if name not in given]):
        raise InputError(f"The model needs the covariates {some_of(absent, 30)}, and has got {some_of(given, 30)}.")
    if names and not paths and not given:
        raise InputError(f"The model needs the covariates {some_of(names, 30)}. Pass them with --covar.")
    if paths and not names:
        context.journal.warn(f"The model has no covariates, so {'--covar' if tables.covar else '--pheno'} is not used.")
    joined = [reader.read(path, "COVAR") for path in paths if names]
    covariates = []
    for number, entry in enumerate(stored):
        name, kind, values = entry["name"], entry["kind"], np.full(count, np.nan)
        if number in needed and kind == MARKER:
            wanted = {"snp": name, "effect_allele": entry["alleles"][0], "other_allele": entry["alleles"][1]}
            values = matcher.values(panel.on_strand(matcher.match([wanted], "--condition")), np.arange(count))[0]
        elif number in needed and given:
            values = given[name].values_as(kind)
        elif number in needed and joined:
            table = next((table for table in joined if table.has(name)), joined[0])
            values = table.column(name, kind == CATEGORICAL, "The model's covariates")
        covariates.append(Covariate(name, kind if number in needed else NUMERIC, values))
    return covariates


def _covered(trait: str, model: Model, covariates: list[Covariate], rows: Indices, journal: Journal) -> Mask:
    """The samples whose covariates allow a prediction."""
    is_covered = model.covariates.encoding.covers(covariates, rows)
    if not is_covered.all():
        message = (
            f"Trait {trait!r}: {np.count_nonzero(~is_covered):,} of {len(rows):,} samples lack a covariate, "
            "or are in a category that training did not have."
        )
        if not is_covered.any():
            raise InputError(f"{message} Check --covar.")
        journal.warn(f"{message} Their predictions are null.")
    return is_covered


class _Calls:
    """Hands a model its markers, and counts each sample's missing calls on the way."""

    def __init__(self, matcher: MarkerMatcher, match: Match, rows: Indices) -> None:
        self._matcher, self._match, self._rows = matcher, match, rows
        self._gaps = np.zeros(len(rows), dtype=np.int64)

    def read(self, span: slice) -> Floats:
        values = self._matcher.values(self._match.take(span), self._rows)
        self._gaps += np.isnan(values)[self._match.indices[span] >= 0].sum(axis=0)
        return values

    def check(self, trait: str, iids: Sequence[str], journal: Journal) -> Mask:
        """Once all are read: the samples that have a call to predict from."""
        gaps, usable = self._gaps, np.count_nonzero(self._match.indices >= 0)
        is_empty = (gaps == usable) & (gaps > 0)
        if total := gaps[~is_empty].sum():
            journal.warn(
                f"Trait {trait!r}: {counted(total, 'missing call')} took the marker's training mean, "
                "which widens the intervals."
            )
        for which, finding in (
            (is_empty, "no call at any of the model's markers, and so a null prediction"),
            (~is_empty & (2 * gaps > usable), "calls at under half of the model's markers"),
        ):
            if which.any():
                names = some_of(iids[row] for row in self._rows[which])
                journal.warn(f"Trait {trait!r}: {counted(which.sum(), 'sample')} with {finding}: {names}.")
        return ~is_empty
