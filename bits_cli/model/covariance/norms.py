"""xᵀPx for every marker. Under a kinship each costs n², so most markers of a large panel get only a floor."""

from collections.abc import Callable

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask

SETTLED_AT_ONCE = 64  # Fewer would take as long: the time goes into reading an n × n matrix.
_MARGIN = 0.9  # The floor stays this far below the least ratio that has been seen. The tests find no marker under it.


class Norms:
    """xᵀPx of p markers, when P is only the projection away from the covariates. All are exact."""

    is_plain, is_approximate = True, False
    scale: Floats | None = None  # A factor that each has, and that what a model spends of it must get too.

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.is_exact: Mask = np.broadcast_to(True, values.shape)

    def settle(self, positions: Indices) -> None:
        """Make these exact. The floors of the others may fall."""

    def estimates(self) -> Floats:
        """The best guess of each, in place of its floor."""
        return self.values

    def take(self, positions: Indices) -> "Norms":
        return Norms(self.values[positions]) if self.is_plain else _Some(self, positions)


class WeightedNorms(Norms):
    """The same for samples of unequal weight: exact too, but of no use beside the cached plain products."""

    is_plain = False


class ApproximateNorms(Norms):
    """xᵀP̃x, which stands for xᵀPx and is never improved on."""

    is_plain, is_approximate = False, True

    def __init__(self, values: Floats, scale: Floats | None = None) -> None:
        super().__init__(values)
        self.scale = scale

    def take(self, positions: Indices) -> "Norms":
        return ApproximateNorms(self.values[positions], None if self.scale is None else self.scale[positions])


class FlooredNorms(Norms):
    """xᵀPx where `is_exact`, and elsewhere 0.9 · s · min(xᵀPx/s), over the exact ones, for a cheap stand-in s.

    That floor is an estimate and not a proof.
    """

    is_plain = False

    def __init__(
        self, stand_ins: Floats, exact: Callable[[Indices], Floats], first: Indices, guess: Callable[[Floats], Floats]
    ) -> None:
        """`first` are made exact at once, and `guess` estimates all from those."""
        self.values, self.is_exact = np.zeros(len(stand_ins)), np.zeros(len(stand_ins), dtype=bool)
        self._stand_ins, self._exact, self._guess, self.least_ratio = stand_ins, exact, guess, np.inf
        self.settle(first)

    def settle(self, positions: Indices) -> None:
        positions = positions[~self.is_exact[positions]]
        self.values[positions], self.is_exact[positions] = self._exact(positions), True
        telling = positions[self._stand_ins[positions] > 1e-3]
        self.lower_to(float(np.min(self.values[telling] / self._stand_ins[telling], initial=1.0)))

    def lower_to(self, least: float) -> None:
        if least < self.least_ratio:
            self.least_ratio = least
            np.multiply(self._stand_ins, _MARGIN * least, out=self.values, where=~self.is_exact)

    def estimates(self) -> Floats:
        return self.values if self.is_exact.all() else self._guess(self.values)


class _Some(Norms):
    is_plain = False

    def __init__(self, whole: Norms, positions: Indices) -> None:
        self._whole, self._positions = whole, positions
        self.values, self.is_exact = whole.values[positions], whole.is_exact[positions]

    def settle(self, positions: Indices) -> None:
        self._whole.settle(self._positions[positions])
        self.values, self.is_exact = self._whole.values[self._positions], self._whole.is_exact[self._positions]
