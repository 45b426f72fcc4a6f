"""Inputs that come from Python rather than from flags."""

import os
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from bits_cli.arrays import Array, Floats
from bits_cli.errors import InputError, some_of
from bits_cli.inputs.covariates import CATEGORICAL, NUMERIC, Covariate
from bits_cli.inputs.sources import Sources
from bits_cli.options import ARRAY, GenotypeOptions, InputOptions, TableOptions
from bits_cli.readers import formats, matrix
from bits_cli.readers.dataset import Context, Genotypes, Matrix
from bits_cli.readers.kinship.layout import ASYMMETRY, Layout
from bits_cli.readers.kinship.reader import KinshipFile
from bits_cli.readers.marker_table import named_markers
from bits_cli.readers.pandas_plink import from_data_array
from bits_cli.tables.numbers import MISSING_WORDS, is_number, looks_numeric, to_number
from bits_cli.tables.reader import TableReader
from bits_cli.tables.samples import Samples
from bits_cli.tables.table import split_names
from bits_cli.tables.words import Words, word_values

_NAME, _KINSHIP = "the genotype array", "the kinship array"
_FOR_ARRAYS = "transpose", "coding", "missing_genotype", "samples", "markers"  # Of the genotypes' options.
_FOR_ROWS = "average_replicates", "adjust_for", "trait_column", "value_column"  # Of the tables'.


@dataclass(frozen=True)
class PythonObjects(Sources):
    """What a caller gave. Each may also be None, and the first three a path."""

    genotypes: Any = None
    y: Any = None
    covariates_given: Any = None
    kinship_given: Any = None
    weights: Any = None
    model: pa.Table | None = None

    @property
    def are_in_memory(self) -> bool:
        given = self.genotypes, self.y, self.covariates_given, self.kinship_given, self.weights
        return any(each is not None and not _paths(each) for each in given)

    def with_paths(self, options: InputOptions) -> InputOptions:
        """With those of the objects that are paths in the place of their flags."""
        genotypes, tables = options.genotypes, options.tables
        for name, value, flag in (("y", self.y, tables.pheno), ("covariates", self.covariates_given, tables.covar)):
            if value is not None and flag:
                raise InputError(f"{name} and {'--pheno' if name == 'y' else '--covar'} are both given. Leave one out.")
        for found in map(formats.options_for, _paths(self.genotypes)):
            name = next(entry.name for entry in fields(found) if getattr(found, entry.name))
            own, before = getattr(found, name), getattr(genotypes, name)
            if before and not isinstance(own, tuple):
                raise InputError("Only one matrix can be read. Join the files.")
            genotypes = replace(genotypes, **{name: before + own if before else own})
        tables = replace(
            tables, pheno=_path(self.y) or tables.pheno, covar=_paths(self.covariates_given) or tables.covar
        )
        return replace(options, genotypes=genotypes, tables=tables)

    def needs_a_table(self, tables: TableOptions, names_weights: bool) -> bool:
        """Whether `y` is a DataFrame with replicates, or with columns that are no traits, as a file can be."""
        has_more = names_weights or tables.id_column or any(getattr(tables, name) for name in _FOR_ROWS)
        has_covariates = tables.covar_name and self.covariates_given is None and not tables.covar
        return hasattr(self.y, "to_csv") and bool(has_more or has_covariates)

    def with_table_in(self, folder: Path) -> "PythonObjects":
        has_ids = _text_index(self.y) is not None
        self.y.to_csv(path := folder / "y.tsv", sep="\t", index=has_ids, index_label=self.y.index.name or "IID")
        return replace(self, y=path)

    def read_genotypes(self, options: GenotypeOptions, context: Context) -> Genotypes:
        if self.genotypes is None or _paths(self.genotypes):
            return super().read_genotypes(options, context)
        for name in (entry.name for entry in fields(options) if getattr(options, entry.name)):
            if name not in _FOR_ARRAYS:
                raise InputError(f"{name} goes with genotypes in a file, and these are an array. Leave it out.")
        if hasattr(self.genotypes, "dims"):
            return formats.without_negative_positions(from_data_array(self.genotypes, context), context)
        context = formats.matrix_context(_NAME, options, context)
        read = _matrix(self.genotypes, options.transpose, context)
        return formats.without_negative_positions(formats.with_labels(read, _NAME, options, context), context)

    def traits(self, options: TableOptions, reader: TableReader) -> tuple[dict[str, Floats] | None, dict[str, Words]]:
        if self.y is None or _path(self.y):
            return None, {}
        if idle := [name for name in _FOR_ROWS if getattr(options, name)]:
            raise InputError(f"{idle[0]} works on the rows of a table. Give y as a DataFrame, or as a path.")
        columns = _chosen(_columns(self.y, "PHENO", reader), options.pheno_name, "--pheno-name")
        coded = {name: _trait(name, values) for name, values in columns.items()}
        traits = {name: _without_codes(values, options.missing, reader) for name, (values, _) in coded.items()}
        return traits, {name: words for name, (_, words) in coded.items() if words}

    def covariates(self, options: TableOptions, reader: TableReader) -> list[Covariate]:
        columns = {}
        if self.covariates_given is not None and not _paths(self.covariates_given):
            columns = _chosen(_columns(self.covariates_given, "COVAR", reader), options.covar_name, "--covar-name")
        factors = _chosen(columns, options.categorical, "--categorical") if columns and options.categorical else {}
        if self.weights is not None:
            columns[ARRAY] = _numbers("weights", _in_sample_order("weights", self.weights, reader))
        codes = *options.missing_covar, *(token for token in options.missing if token != "0")  # 0 is a usual level.
        numbers = partial(_without_codes, tokens=codes, reader=reader)
        return [_covariate(name, values, name in factors, numbers) for name, values in columns.items()]

    def kinship(self, context: Context) -> KinshipFile | None:
        if (given := self.kinship_given) is None:
            return None
        if (ids := _text_index(given)) and set(ids) == set(given.columns) and len(set(ids)) == len(given.columns):
            given = given[ids]
        is_sparse = sparse.issparse(given)
        values = sparse.csr_array(given, dtype=np.float64) if is_sparse else _numbers("kinship", np.asarray(given))
        if values.ndim != 2 or values.shape[0] != values.shape[1]:
            raise InputError(
                f"kinship has the shape {values.shape}. Give a square matrix, 'markers', 'none' or a path."
            )
        if is_sparse and not abs(values - values.T).max() <= ASYMMETRY * abs(values).max():
            raise InputError("kinship is not symmetric, or is not finite. Give both of its triangles.")
        layout = Layout(
            "an array", values.shape[0], lambda: values, sparse_bytes=40 * values.size if is_sparse else None
        )
        return KinshipFile(Path(_KINSHIP), layout, Samples.named(_KINSHIP, ids) if ids else None, False, [], context)


def _without_codes(values: Floats, tokens: tuple[str, ...], reader: TableReader) -> Floats:
    """In an array only NaN is missing, and the numbers that the caller names."""
    is_code = np.isin(values, [to_number(token) for token in tokens if is_number(token)])
    reader.missing.met.update(values[is_code].tolist())
    return np.where(is_code, np.nan, values)


def _chosen(columns: dict[str, Array], entries: tuple[str, ...], flag: str) -> dict[str, Array]:
    names = split_names(entries, lambda entry: entry in columns)
    if absent := [name for name in names if name not in columns]:
        raise InputError(f"{flag}: there is no column {some_of(absent)}, only {some_of(columns, 20)}.")
    return {name: columns[name] for name in names or columns}


def _paths(value: Any) -> tuple[Path, ...]:
    several = value if isinstance(value, list | tuple) else [value]
    return tuple(map(Path, several)) if all(map(_path, several)) else ()


def _path(value: Any) -> Path | None:
    return Path(value) if isinstance(value, str | os.PathLike) else None


def _text_index(data: Any) -> list[str] | None:
    """The labels of a pandas object, if they are IDs and not row numbers."""
    labels = list(data.index) if hasattr(data, "iloc") else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _matrix(data: Any, transpose: bool, context: Context) -> Matrix:
    data = (data if hasattr(data, "T") else np.asanyarray(data)).T if transpose else data
    if sparse.issparse(data):
        return Matrix(matrix.from_sparse(data, _NAME, False, context))
    source = matrix.from_array(data if hasattr(data, "chunks") else np.asanyarray(data), _NAME, False, context)
    ids = _text_index(data)
    markers = named_markers(map(str, data.columns)) if hasattr(data, "iloc") else None
    return Matrix(source, Samples.named(_NAME, ids) if ids else None, markers)


def _columns(data: Any, prefix: str, reader: TableReader) -> dict[str, Array]:
    if hasattr(data, "keys") and getattr(data, "ndim", 2) == 2:
        named = {str(name): data[name] for name in data}
    elif np.ndim(data) == 2:
        named = {f"{prefix}{number}": values for number, values in enumerate(np.asanyarray(data).T, 1)}
    else:
        named = {str(getattr(data, "name", None) or f"{prefix}1"): data}
    if not named:
        raise InputError("No trait or covariate is in the mapping or array that was given.")
    return {name: _in_sample_order(name, values, reader) for name, values in named.items()}


def _in_sample_order(name: str, data: Any, reader: TableReader) -> Array:
    if hasattr(data, "iloc"):
        values = np.where(data.isna(), np.nan, data.to_numpy(dtype=object))
    else:
        values = np.ma.filled(np.ma.asanyarray(data).astype(object), np.nan)
    ids, samples = _text_index(data), reader.samples
    if ids and samples.is_named:
        rows = reader.rows_of(Samples.named(name, ids))
        return np.append(values, np.nan)[rows]
    if values.shape != (len(samples),):
        raise InputError(f"{name} has the shape {values.shape}, and the genotypes have {len(samples):,} samples.")
    return values


def _trait(name: str, values: Array) -> tuple[Floats, Words | None]:
    cells = ["" if value is None or str(value).lower() in MISSING_WORDS else str(value) for value in values]
    texts = {cell.casefold() for cell, value in zip(cells, values, strict=True) if cell and isinstance(value, str)}
    if len(texts) < 2 or any(map(looks_numeric, texts)):
        return _numbers(name, values), None
    return word_values(cells, lambda row: f"{name}, sample {row + 1}")


def _numbers(name: str, values: Array) -> Floats:
    try:
        numbers = values.astype(np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not numeric ({error}).") from None
    if np.isinf(numbers).any():
        raise InputError(f"{name} holds an infinite value. Use NaN for a missing one.")
    return numbers


def _covariate(name: str, values: Array, is_factor: bool, without_codes: Callable[[Floats], Floats]) -> Covariate:
    if any(isinstance(value, str) for value in values):
        levels = ["" if value is None or value != value else str(value) for value in values]
        return Covariate(name, CATEGORICAL, np.array(levels, dtype=object))
    numbers = Covariate(name, NUMERIC, without_codes(_numbers(name, values)))
    return Covariate(name, CATEGORICAL, numbers.values_as(CATEGORICAL)) if is_factor else numbers
