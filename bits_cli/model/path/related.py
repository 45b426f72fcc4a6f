"""The path's candidates under a polygenic term, where a marker's d is made exact only if it could win."""

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.model.design import Design
from bits_cli.model.path.candidates import Candidates, Offer
from bits_cli.model.polygenic.norms import Norms
from bits_cli.model.polygenic.spectrum import Whitening
from bits_cli.model.priors import Posterior

_SETTLED_AT_ONCE = 64  # Fewer would take as long: the time goes into reading the eigenvectors.


class RelatedCandidates(Candidates):
    def __init__(
        self,
        design: Design,
        posterior: Posterior,
        state: list[Floats],
        members: list[int],
        whitening: Whitening,
        norms: Norms,
        places: Indices | None = None,
    ) -> None:
        """`places` are those of these markers among the norms, if they are only some."""
        super().__init__(design, posterior, state, members)
        self._whitening, self._known = whitening, norms
        self._places = np.arange(len(design.norms)) if places is None else places
        if any(term.power > 0 for term in posterior.terms):  # The gain can rise with d, so a floor bounds nothing.
            norms.settle(self._places)

    def _limits_of_d(self, penalty: float) -> tuple[float, float]:
        return penalty or self.design.collinear_norm, 0.0  # A floor must bar nobody, so `_best` does the barring.

    def _norms(self) -> Floats:
        values = self._known.values
        return values if len(values) == len(self._places) else values[self._places]

    def _may_combine(self) -> bool:
        return False

    def _multiply(self, vectors: Floats, etas: Floats) -> None:
        self.design.multiply(self._whitening.transposed(vectors), etas)

    def _best(self, sums: Floats, rss: float) -> Offer:
        has_no_penalty = self.posterior.terms[-1].penalty == 0
        while True:
            contenders = self._contenders(sums, rss)
            is_collinear = has_no_penalty & (self._d(sums, contenders)[-1] <= self.design.collinear_norm)
            if not self._known.is_exact[self._places[contenders]].all():
                doubts = np.where(self._known.is_exact[self._places], -np.inf, self._bounds)
                count = min(_SETTLED_AT_ONCE, len(doubts))
                self._known.settle(self._places[np.argpartition(doubts, -count)[-count:]])
                self._bound(sums, rss)
            elif is_collinear.any():
                self._bounds[contenders[is_collinear]] = -np.inf
            else:
                return super()._best(sums, rss)

    def _among(self, positions: Indices, state: list[Floats], members: list[int]) -> "RelatedCandidates":
        design, places = self.design.subset(positions), self._places[positions]
        return RelatedCandidates(design, self.posterior, state, members, self._whitening, self._known, places)
