"""`--scan`, for `screen` and `loci`: every marker alone."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from bits_cli.cohorts.hosts import Demand
from bits_cli.inputs.loading import Inputs
from bits_cli.journal import Journal
from bits_cli.model.path.problem import Problem
from bits_cli.readers.dataset import Genotypes
from bits_cli.results import schemas
from bits_cli.results.marker_rows import describe, nullable
from bits_cli.runtime import budget


def with_scan(demand: Demand, inputs: Inputs) -> Demand:
    rows = len(inputs.selection) * len(inputs.traits)
    size = budget.SCIPY + budget.SCAN_ROW * rows
    if size < demand.size:
        return replace(demand, size=demand.size + size)
    return Demand(
        demand.size + size, f"A scan with {rows:,} rows", ", or scan fewer traits in a run", demand.on_workers
    )


def scan_trait(
    genotypes: Genotypes, problem: Problem, unit: float, trait: str, journal: Journal
) -> tuple[pa.Table, float | None]:
    """The rows, and the genomic inflation factor."""
    journal.progress(f"Scanning {trait}")
    whitening = problem.whitening
    y = whitening.apply(problem.y)
    stats, tests = problem.markers.scan(whitening.transposed(y), float(y @ y), whitening.ratio, problem.baseline)
    described, inflation = describe(genotypes, stats, trait), tests.inflation
    columns = {
        "effect": nullable(tests.effects * described.slope * unit),
        "se": nullable(tests.errors * np.abs(described.slope) * unit),
        "p_value": nullable(np.exp(tests.log_p_values)),
        "neg_log10_p": nullable(np.abs(tests.log_p_values) / np.log(10)),
        "is_exact": tests.is_exact,
    }
    if inflation is not None:
        journal.announce(f"Trait {trait!r}: the scan's genomic inflation factor is {inflation:.3f}.")
    if rough := np.count_nonzero(~tests.is_exact):
        journal.note(f"Trait {trait!r}: {rough:,} of the scan's less significant p-values are approximate.")
    return pa.table(described.columns | columns, schema=schemas.SCAN), inflation
