"""Some of the markers, with their products."""

from functools import partial

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.model.covariance.norms import Norms
from bits_cli.model.design import Column
from bits_cli.model.linkage import linked
from bits_cli.model.loci.conditional import Conditional
from bits_cli.model.loci.locus import LOCUS_R2
from bits_cli.model.markers import MarkerBlock
from bits_cli.model.path.candidates import log_weights_of
from bits_cli.model.ridge import RidgeFit
from bits_cli.model.row_cache import RowCache

_SPARE_ROWS = 8  # A lead that has been swapped out often comes back.


class Pool:
    """m columns of X in this process, with the products that the next model is likely to need again."""

    def __init__(self, block: MarkerBlock, positions: Indices | None, log_weights: dict[int, float] | None) -> None:
        """These positions of the block, or all."""
        self.block, self._positions = block, positions
        self.design = block.design if positions is None else block.design.subset(positions)
        self.index, self.log_weights = self.design.store.stats.index, log_weights_of(self.design, log_weights)
        self._links: dict[int, tuple[Indices, Floats]] = {}
        self._products = RowCache(_SPARE_ROWS)
        self._last: tuple[RidgeFit, tuple[Floats, Floats, Floats]] | None = None

    def norms(self, heritability: float) -> Norms:
        norms = self.block.norms(heritability)
        return norms if self._positions is None else norms.take(self._positions)

    def has_met(self, given: Conditional) -> bool:
        """Whether `beside` needs no product."""
        return self._last is not None and self._last[0] is given.ridge

    def beside(self, given: Conditional, scale: Floats | None) -> tuple[Floats, Floats]:
        """Each marker's a, and how much of its xᵀPx the model has spent. `scale` is that of the norms."""
        fit, rows = given.ridge, len(given.through_p)
        if not self._last or not self.has_met(given):
            vectors = np.vstack([given.through_p, *(given.rough or ())[:1]])
            products = self._products.of(vectors, partial(self._multiply, np.float32 if given.rough else np.float64))
            whitened, a, spent = fit.beside(products[1:rows], products[0])
            if given.rough:
                spent = given.rough[1].beside(products[rows:], products[0])[2] * (1 if scale is None else scale)
            self._last = fit, (whitened, a, spent)
        whitened, a, spent = self._last[1]
        freed = fit.undo[given.undone] @ whitened
        return a + freed * fit.lost[given.undone], spent - freed * freed

    def _multiply(self, dtype: type[np.floating], vectors: Floats) -> Floats:
        self.design.multiply(vectors, products := np.empty((len(vectors), len(self.index)), dtype))
        return products

    def links(self, leads: list[Column]) -> list[tuple[Indices, Floats]]:
        """The places here of the markers in LD with each lead, and their r²."""
        if absent := [lead for lead in leads if lead.index not in self._links]:
            found = linked(self.design.store, absent, LOCUS_R2)
            self._links |= zip([lead.index for lead in absent], found, strict=True)
        return [self._links[lead.index] for lead in leads]
