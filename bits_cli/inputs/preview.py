"""`--dry-run`: the inputs as they were joined."""

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats, Indices
from bits_cli.inputs.covariates import Covariate
from bits_cli.readers.dataset import Genotypes

_ROWS, _COLUMNS, _MARKERS = 6, 8, 3


def first_rows(
    genotypes: Genotypes, rows: Indices, traits: dict[str, Floats], covariates: list[Covariate], markers: Indices
) -> pa.Table:
    rows, markers = rows[:_ROWS], markers[:_MARKERS]
    names, columns = ["IID"], [pa.array([genotypes.samples.iids[row] for row in rows], pa.string())]
    snps = [genotypes.markers["snp"][index].as_py() for index in markers.tolist()]
    numbers = [*list(traits.items())[:_COLUMNS], *((each.name, each.values) for each in covariates[:_COLUMNS])]
    for name, values in [*numbers, *zip(snps, genotypes.source.values(markers), strict=True)]:
        names.append(name)
        columns.append(
            pa.array(values[rows], mask=values[rows] == "" if values.dtype == object else np.isnan(values[rows]))
        )
    return pa.table(columns, names=names)
