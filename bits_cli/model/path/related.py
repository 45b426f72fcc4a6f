"""The path's candidates under a polygenic term, where a marker's d is made exact only if it could win."""

from copy import copy

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.model.design import Design
from bits_cli.model.path.candidates import Candidates, Move, Offer
from bits_cli.model.polygenic.norms import Norms
from bits_cli.model.polygenic.spectrum import Whitening
from bits_cli.model.priors import Posterior

_SETTLED_AT_ONCE = 64  # Fewer would take as long: the time goes into reading the eigenvectors.


class RelatedCandidates(Candidates):
    """Its state holds d less the marker's own norm, so it does not depend on which norms are exact."""

    def __init__(
        self,
        design: Design,
        posterior: Posterior,
        state: list[Floats],
        members: list[int],
        whitening: Whitening,
        norms: Norms,
    ) -> None:
        super().__init__(design, posterior, state, members)
        self._whitening, self._norms = whitening, norms
        self._places: Indices = np.arange(len(design.norms))  # Of these markers among the norms.
        self._floors = [-np.inf] * len(self._terms)
        if any(term.power > 0 for term in self._terms):  # The gain can rise with d, so a floor bounds nothing.
            norms.settle(self._places)

    def _d_of(self, number: int, part: slice | Indices) -> Floats:
        places = self._places[part]
        d = self._d[number][part] + self._norms.values[places]
        if penalty := self._terms[number].penalty:
            return np.maximum(d, penalty, out=d)
        return np.maximum(d, self._barred[number] * (2 - self._norms.is_exact[places]))

    def _find_etas(self, plan: list[Move], etas: Floats) -> None:
        vectors = np.array([direction.vector for move in plan for direction in move.directions])
        self.design.multiply(self._whitening.transposed(vectors), etas)

    def _best(self, rss: float) -> Offer:
        while not self._norms.is_exact[self._places[self._contenders(rss)]].all():
            doubts = np.where(self._norms.is_exact[self._places], -np.inf, self._bounds)
            count = min(_SETTLED_AT_ONCE, len(doubts))
            self._norms.settle(self._places[np.argpartition(doubts, -count)[-count:]])
            self._bound(slice(None), rss)
        return super()._best(rss)

    def _among(self, positions: Indices) -> "RelatedCandidates":
        small = copy(self)
        Candidates.__init__(small, *self._parts_for(positions))
        small._places, small._floors = self._places[positions], self._floors
        return small
