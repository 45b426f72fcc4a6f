"""The Python interface."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bits_cli.journal import Journal
from bits_cli.options import FilterOptions, PriorOptions, ScreenOptions
from bits_cli.runtime.resources import detect_resources

if TYPE_CHECKING:
    import pyarrow as pa


class ScreenResult(NamedTuple):
    """The tables that `bits screen` writes to PREFIX.screened.parquet and PREFIX.trace.parquet."""

    screened: "pa.Table"
    trace: "pa.Table"


class _Warnings(Journal):
    def alert(self, level: str, message: str) -> None:
        warnings.warn(message, stacklevel=2)


def screen(
    genotypes: Any,
    y: Any = None,
    *,
    covariates: Any = None,
    lambdas: str | float | Iterable[str | float] | None = None,
    w: str | float | None = None,
    expected_hits: float | None = None,
    stop: str | None = None,
    max_size: int | None = None,
    method: str = "bits",
    model_prior: str = "bernoulli",
    g: str | float | None = None,
    prior_weights: str | os.PathLike[str] | None = None,
    maf: float | None = None,
    geno: float | None = None,
    dedup: bool = False,
    threads: int | None = None,
    memory: str | None = None,
) -> ScreenResult:
    """Screen markers, as `bits screen` does. The keywords mean what the flags of the same name do.

    `genotypes` is a path, or samples × markers as a NumPy array, a SciPy sparse matrix or a pandas-plink
    array. `y` is a table's path, one value for each sample in the genotypes' order (NaN for missing),
    a mapping from trait names to such values, or None for the trait in the `.fam`. `covariates` is a
    table's path, a samples × covariates array, or a mapping. pandas objects with an index of text IDs
    are joined by ID.

    Bad input raises `InputError`. Warnings, and traits that fail while others succeed, go to `warnings`.
    """
    from bits_cli.inputs.python_objects import inputs_from_python
    from bits_cli.workflows.screen.method import Method
    from bits_cli.workflows.screen.run import Screen

    several = [lambdas] if isinstance(lambdas, str) or not isinstance(lambdas, Iterable) else lambdas
    prior = PriorOptions(tuple(str(value) for value in several if value is not None), _text(w), expected_hits)
    weights = None if prior_weights is None else Path(prior_weights)
    chosen = Method(ScreenOptions(prior, method, stop, max_size, model_prior, _text(g), weights))
    resources, journal = detect_resources(threads, _text(memory)), _Warnings()
    inputs = inputs_from_python(
        genotypes, y, covariates, FilterOptions(maf=maf, geno=geno, dedup=dedup), resources, journal
    )
    tables = Screen(inputs, chosen, resources, journal).run("bits_cli.screen").tables
    return ScreenResult(tables["screened"], tables["trace"])


def _text(value: object) -> str | None:
    return None if value is None else str(value)
