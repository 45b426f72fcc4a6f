"""`--weights`: how precise each sample's value is."""

import numpy as np

from bits_cli.arrays import Floats
from bits_cli.errors import InputError, TraitError, some_of
from bits_cli.inputs.covariates import NUMERIC, Covariate
from bits_cli.journal import Journal
from bits_cli.options import REPLICATES, ModelOptions, TableOptions
from bits_cli.tables.joined import JoinedTable
from bits_cli.tables.table import same_name

_UNEQUAL_ROWS = 3  # Between the tenth and the ninetieth percentile. With less, weights gain a few per cent at most.
_NOTICED, _REFUSED = 100, 1e6  # The highest weight, as a multiple of the median.


def _is_among(name: str, entries: tuple[str, ...]) -> bool:
    return any(same_name(name, each) for entry in entries for each in (entry, *entry.split(",")))


def weighted_rows(
    phenotypes: JoinedTable | None, name: str | None, options: TableOptions
) -> tuple[JoinedTable | None, bool]:
    """The table, and whether the weights are a column of it."""
    if name is None or phenotypes is None or not phenotypes.has(name):
        return phenotypes, False
    if _is_among(name, (*options.pheno_name, *options.covar_name, options.value_column or "")):
        raise InputError(f"--weights {name} is also named as a trait or a covariate. Copy it to a column of its own.")
    if name == REPLICATES and options.average_replicates and phenotypes.has_replicates:
        raise InputError(
            f"--weights {name} may mean the number of a sample's rows, or that column of {phenotypes.name}. "
            "Rename the column."
        )
    return phenotypes.weighted_by(name), True


def sample_weights(
    model: ModelOptions | None,
    are_rows_weighted: bool,
    phenotypes: JoinedTable | None,
    traits: dict[str, Floats],
    covariates: list[Covariate],
    options: TableOptions,
    journal: Journal,
) -> tuple[dict[str, Floats], list[Covariate]]:
    """Each trait's weights, and the covariates without their column."""
    if not model or (name := model.weights) is None:
        if model and phenotypes:
            _suggest_weights(phenotypes, journal)
        return {}, covariates
    column = next((each for each in covariates if same_name(each.name, name)), None)
    others = [each for each in covariates if each is not column or _is_among(name, options.covar_name)]
    if phenotypes and (are_rows_weighted or (name == REPLICATES and not column and options.average_replicates)):
        return phenotypes.weights, others
    if not column:
        advice = "Pass --average-replicates too." if name == REPLICATES else "Check the name."
        if options.covar_name:
            advice += " With --covar-name, the weights must be a column of --pheno."
        raise InputError(f"--weights: neither the phenotypes nor the covariates have a column {name!r}. {advice}")
    if column.kind != NUMERIC or (column.values < 0).any():
        raise InputError(f"--weights: {name!r} must hold numbers that are not negative. Correct it.")
    return dict.fromkeys(traits, column.values), others


def _suggest_weights(phenotypes: JoinedTable, journal: Journal) -> None:
    counts = {trait: own[own > 0] for trait, own in phenotypes.weights.items() if own.max(initial=0) > 1}
    limits = {trait: np.quantile(own, [0.1, 0.9]) for trait, own in counts.items()}
    if unequal := [trait for trait, (low, high) in limits.items() if high >= _UNEQUAL_ROWS * low]:
        journal.announce(
            f"Note: the means of {some_of(unequal)} rest on very different numbers of rows "
            f"({counts[unequal[0]].min():g} to {counts[unequal[0]].max():g}), and all count alike. To let those with "
            f"more rows count for more, pass --weights {REPLICATES}."
        )


def check_weights(trait: str, weights: Floats, names: list[str], journal: Journal) -> None:
    """Of the analysed samples."""
    median = float(np.median(weights))
    journal.note(f"Trait {trait!r}: weights from {weights.min():g} to {weights.max():g}, with a median of {median:g}.")
    finding = f"{names[int(weights.argmax())]!r} has {weights.max() / median:.3g} times the median weight"
    advice = "A weight is 1/variance. Check it, or cap the highest weights."
    if weights.max() > _REFUSED * median:
        raise TraitError(f"The sample {finding}. {advice}")
    if weights.min() < median / _REFUSED**2:
        raise TraitError(f"The sample {names[int(weights.argmin())]!r} has next to no weight. Write 0 to leave it out.")
    if weights.max() > _NOTICED * median:
        journal.warn(f"Trait {trait!r}: the sample {finding}, so a few samples may decide the result. {advice}")
