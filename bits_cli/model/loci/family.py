"""What the search for loci asks of a likelihood. Markers are named by their position in the block."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from bits_cli.arrays import Floats, Indices, Mask
from bits_cli.model.design import Design


class Gains(Protocol):
    """What each marker of a pool would add to one model's log marginal likelihood."""

    at_once: int  # How many are best settled together.

    @property
    def values(self) -> Floats:
        """A bound from above, where it is not exact."""

    @property
    def is_exact(self) -> Mask: ...

    def settle(self, places: Indices) -> None:
        """Make these exact, if need be in two calls. The bounds of the others may change too."""


class Scorer(Protocol):
    def gains(self, members: Sequence[int], without: int | None = None) -> Gains:
        """For the model of the members, less the one with this number."""


@dataclass(frozen=True)
class Estimates:
    """Of standardised markers, each given the others."""

    effects: Floats
    errors: Floats
    log_p_values: Floats
    variance_explained: Floats


class Family(Protocol):
    share: float  # h
    penalty: float  # λ

    def refit(self, members: Sequence[int]) -> None: ...
    def scorer(self, pool: Design, positions: Indices) -> Scorer: ...
    def log_marginal(self, members: Sequence[int]) -> float: ...
    def estimates(self, members: Sequence[int]) -> Estimates: ...
