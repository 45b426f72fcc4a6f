"""One trait, ready for any method."""

from dataclasses import dataclass, field

from bits_cli.arrays import Floats, Indices
from bits_cli.model.logistic.mode import Mode
from bits_cli.model.path.least_squares import OrderedLeastSquares
from bits_cli.model.path.marker_block import Markers, standardised_columns
from bits_cli.model.polygenic.spectrum import Whitening


@dataclass(frozen=True)
class Problem:
    markers: Markers
    basis: Floats  # Orthonormal rows that span the intercept and the covariates.
    y: Floats  # With the basis projected out.
    p: int
    whitening: Whitening = field(default_factory=Whitening)
    baseline: Mode | None = None  # For cases and controls: the logistic model of the covariates.

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def df(self) -> int:
        return self.n - len(self.basis)

    def least_squares(self, indices: Indices) -> OrderedLeastSquares:
        columns = standardised_columns(self.markers, indices, self.basis)
        return OrderedLeastSquares(self.whitening.apply(columns), self.whitening.apply(self.y))
