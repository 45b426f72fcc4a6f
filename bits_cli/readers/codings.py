"""What the numbers of a matrix mean: which stands for no copy of the allele, and which for all."""

import re

import numpy as np

from bits_cli.arrays import Array
from bits_cli.errors import InputError
from bits_cli.genotypes.store import Coding
from bits_cli.readers.dataset import Context

_ROUNDING = 1e-3  # Rounded probabilities can sum to a little over the ploidy.
_PLOIDIES = (4, 6, 8)


def parse_coding(text: str | None) -> Coding | None:
    if text is None:
        return None
    found = re.fullmatch(r"(-?\d{1,3})(?:\.\.|:| to )(\d{1,3})", text.strip())
    if not found or int(found[1]) >= int(found[2]):
        raise InputError(
            f"--coding {text!r} is not understood. Give the lowest and highest value, as in 0..2 or -1..1."
        )
    return Coding(float(found[1]), (int(found[2]) - int(found[1])) / 2)


def require_within(coding: Coding, lowest: float, highest: float, name: object) -> None:
    if lowest < coding.offset - _ROUNDING or highest > coding.offset + 2 * coding.step + _ROUNDING:
        raise InputError(
            f"{name} has values from {lowest:g} to {highest:g}, and should be coded {coding}. If one of them marks "
            "a missing call, name it with --missing-genotype."
        )


class ValueRange:
    """The lowest and highest of all values so far; and their levels, for as long as they are a few whole numbers."""

    def __init__(self) -> None:
        self.lowest, self.highest = np.inf, -np.inf
        self.levels: set[float] | None = set()

    def include(self, values: Array) -> "ValueRange":
        self.lowest = float(np.fmin.reduce(values, axis=None, initial=self.lowest))
        self.highest = float(np.fmax.reduce(values, axis=None, initial=self.highest))
        if self.levels is not None and (np.abs(values - np.rint(values)) > 0).any():
            self.levels = None
        if self.levels is not None:
            self.levels |= {level for level in set(range(max(_PLOIDIES) + 1)) - self.levels if level in values}
        return self


def guess_coding(values: ValueRange, is_matrix: bool, name: object, context: Context) -> Coding | None:
    """For values that are not all hard calls of diploids. None if they cannot be allele counts."""
    lowest, highest = values.lowest, values.highest
    if context.coding:
        require_within(context.coding, lowest, highest, name)
        return context.coding
    if lowest >= 0 and highest <= 2 + _ROUNDING:
        return Coding(step=0.5) if is_matrix and highest <= 1 else Coding()
    if values.levels is None:
        return None
    if highest in _PLOIDIES and lowest == 0 and values.levels == set(range(int(highest) + 1)):
        return Coding(step=highest / 2)
    context.journal.warn(
        f"{name} holds whole numbers from {lowest:g} to {highest:g}, all taken as genotypes. If one of them marks a "
        "missing call, name it with --missing-genotype; if they count alleles, give their range with --coding."
    )
    return None
