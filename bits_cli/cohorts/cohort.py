"""One set of analysed samples: its markers and its covariates."""

from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.cohorts.hosts import BlockRequest, Host
from bits_cli.errors import TraitError, counted
from bits_cli.inputs.covariates import Encoding, encode
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.selection import describe_drops
from bits_cli.journal import Journal
from bits_cli.model.adjustment import Adjustment
from bits_cli.model.design import project_out
from bits_cli.model.path.marker_block import Markers
from bits_cli.model.path.walk import Problem
from bits_cli.model.twins import first_twins

_NOTHING_LEFT = 1e-20  # Of the trait's variance, once the covariates are projected out.


@dataclass(frozen=True)
class Cohort:
    rows: Indices
    markers: Markers
    p: int
    encoding: Encoding
    adjustment: Adjustment

    def problem(self, trait: Floats) -> tuple[Problem, float]:
        """The trait, adjusted and scaled to unit variance; and the size of that unit in the trait's own."""
        basis, values = self.adjustment.basis, trait[self.rows]
        centred = values - values.mean()
        spread = float(np.abs(centred).max())
        y = project_out(basis, project_out(basis, centred / spread)) if spread else centred
        if y @ y <= _NOTHING_LEFT * len(y):
            raise TraitError("The covariates explain it completely. Check that it is not one of them.")
        deviation = float(np.sqrt(y @ y / (len(y) - len(basis))))
        return Problem(self.markers, basis, y / deviation, self.p), spread * deviation


def open_cohort(inputs: Inputs, rows: Indices, host: Host, journal: Journal, may_be_empty: bool = False) -> Cohort:
    encoding, adjustment = encode(inputs.covariates, rows, journal)
    if len(rows) - len(adjustment.basis) < 2:
        raise TraitError(f"{len(rows):,} samples are too few for {len(encoding.terms):,} covariates. Use fewer.")
    markers = host.place(BlockRequest(inputs.genotypes.source, rows, inputs.selection, inputs.quality))
    if inputs.dedup:
        signatures = markers.signatures()
        first, _ = first_twins(signatures.values)
        markers.discard(signatures.indices[first != np.arange(len(first))], "identical or mirrored (--dedup)")
    census = markers.census()
    drops = describe_drops(inputs.dropped_markers + census.dropped)
    if not census.count and not may_be_empty:
        raise TraitError(f"No marker is left among its {len(rows):,} samples ({drops}). Loosen the filters.")
    journal.note(f"Among {len(rows):,} samples: {counted(census.count, 'marker')} analysed. Skipped: {drops}.")
    if census.streamed:
        journal.note(f"{counted(census.streamed, 'marker')} do not fit in memory, and are streamed from disk.")
    markers.adjust_for(adjustment.basis, census.largest_product)
    return Cohort(rows, markers, census.count, encoding, adjustment)
