"""Covariates for every genotyped sample, and their encoding as numbers for a chosen few."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Array, Floats, Indices, Mask
from bits_cli.errors import InputError, TraitError, some_of
from bits_cli.inputs.suspicions import warn_of_spellings
from bits_cli.journal import Journal
from bits_cli.model.adjustment import Adjustment, adjust
from bits_cli.readers.dataset import Genotypes
from bits_cli.readers.marker_table import indices_of, rows_of

NUMERIC, CATEGORICAL, MARKER, COMPONENT = "numeric", "categorical", "marker", "component"
_MODERATE = 1e140


@dataclass(frozen=True)
class Covariate:
    name: str
    kind: str
    values: Array
    alleles: tuple[str | None, str | None] = (None, None)  # Of a marker: the counted one and the other.

    @property
    def is_known(self) -> Mask:
        if self.kind == CATEGORICAL:
            return self.values != ""
        return ~np.isnan(self.values) | (self.kind == MARKER)  # A missing call takes the mean.

    def values_as(self, kind: str) -> Array:
        """Numbers can name categories, but words are no numbers."""
        if kind == self.kind:
            return self.values
        if kind != CATEGORICAL:
            raise InputError(f"The covariate {self.name!r} holds words, and the model has it as numbers. Check it.")
        return np.array(["" if np.isnan(value) else f"{value:.15g}" for value in self.values], dtype=object)


@dataclass(frozen=True)
class Term:
    """One column of the covariate matrix."""

    covariate: int
    level: str | None = None
    fill: float = 0.0

    def values(self, covariates: Sequence[Covariate], rows: Indices) -> Floats:
        values = covariates[self.covariate].values[rows]
        return np.nan_to_num(values, nan=self.fill) if self.level is None else (values == self.level).astype(float)


@dataclass(frozen=True)
class Encoding:
    terms: list[Term]
    levels: dict[int, list[str]]  # Those seen, for each categorical covariate.

    @property
    def needed(self) -> set[int]:
        return {term.covariate for term in self.terms} | self.levels.keys()

    def matrix(self, covariates: Sequence[Covariate], rows: Indices) -> Floats:
        return np.array([term.values(covariates, rows) for term in self.terms]).reshape(len(self.terms), len(rows))

    def covers(self, covariates: Sequence[Covariate], rows: Indices) -> Mask:
        """Whether a sample's covariates are all known, and its categories all seen."""
        covered = np.ones(len(rows), dtype=bool)
        for number in self.needed:
            covered &= covariates[number].is_known[rows]
            if number in self.levels:
                covered &= np.isin(covariates[number].values[rows], self.levels[number])
        return covered


def condition_covariates(genotypes: Genotypes, ids: Sequence[str]) -> list[Covariate]:
    found = indices_of(genotypes.markers, ids) if ids else {}
    covariates = []
    for name in dict.fromkeys(ids):
        if len(found.get(name, [])) != 1:
            raise InputError(
                f"--condition: {len(found.get(name, []))} markers have the ID {name!r}. Give an ID that names one."
            )
        index = np.array(found[name])
        [marker] = rows_of(genotypes.markers, index).to_pylist()
        values = genotypes.source.values(index)[0]
        covariates.append(Covariate(name, MARKER, values, (marker["counted"], marker["other"])))
    return covariates


def require_moderate(what: str, values: Floats) -> None:
    """For values that will be squared."""
    size = float(np.abs(values).max(initial=0))
    if size > _MODERATE or 0 < size < 1 / _MODERATE:
        raise TraitError(
            f"{what} has values near {size:.0e}, too {'large' if size > 1 else 'small'} to square. Rescale it."
        )


def encode(covariates: Sequence[Covariate], rows: Indices, journal: Journal) -> tuple[Encoding, Adjustment]:
    terms, levels, redundant = [], {}, []
    for number, covariate in enumerate(covariates):
        values = covariate.values[rows]
        if covariate.kind == CATEGORICAL:
            counts = Counter(values)
            levels[number] = sorted(counts)
            terms += [Term(number, level) for level in levels[number][1:]]
            if len(levels[number]) == 1:
                redundant.append(covariate.name)
            if len(levels[number]) > len(rows) - 2:
                raise TraitError(
                    f"The covariate {covariate.name!r} has {len(levels[number]):,} categories for {len(rows):,} "
                    "samples. Choose the covariates with --covar-name."
                )
            journal.note(f"Covariate {covariate.name!r} has the categories {some_of(levels[number], 30)}.")
            warn_of_spellings(covariate.name, levels[number], journal)
            if lone := [level for level in levels[number] if counts[level] == 1]:
                journal.warn(
                    f"Covariate {covariate.name!r}: only one sample is in {some_of(lone)}. Check the spelling."
                )
        else:
            known = values[~np.isnan(values)]
            require_moderate(f"The covariate {covariate.name!r}", known)
            terms.append(Term(number, fill=float(known.mean()) if len(known) else 0.0))
    adjustment = adjust(Encoding(terms, levels).matrix(covariates, rows))
    for term in (term for position, term in enumerate(terms) if position not in adjustment.used):
        redundant.append(covariates[term.covariate].name + (f"={term.level}" if term.level else ""))
    if redundant:
        journal.warn(
            f"Redundant covariates dropped (constant, or combinations of earlier ones): {some_of(redundant, 30)}."
        )
    return Encoding([terms[position] for position in adjustment.used], levels), adjustment
