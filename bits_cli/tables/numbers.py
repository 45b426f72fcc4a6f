"""Which cells are numbers, which are missing, and which are mistakes."""

import math
import re
from collections.abc import Iterable

import numpy as np

from bits_cli.arrays import Array, Mask

MISSING_WORDS = frozenset({"", ".", "na", "nan", "-nan", "n/a", "#n/a", "#na", "<na>", "null"})

_NUMBER = re.compile(r"[-+\u2212]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_SPOILT_NUMBER = re.compile(
    r"[-+]?inf(inity)?"
    r"|[<>~$€£'(]?\s*[-+]?\d+([.,'\s]\d+)+\s*\D{0,8}"
    r"|[<>~$€£'(]\s*[-+]?\d+\)?"
    r"|[-+]?\d+(\s+\D{1,8}|%|[kmµ]?g|[cm]m|ml|lbs?|ppm|days?)",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def looks_numeric(cell: str) -> bool:
    """A number, or something like `12.5kg` that was meant as one."""
    return is_number(cell) or _SPOILT_NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """NaN for anything but a finite number."""
    value = float(cell.replace(",", ".").replace("\u2212", "-")) if is_number(cell) else math.nan
    return value if math.isfinite(value) else math.nan


class MissingCodes:
    """The tokens of --missing. A numeric one matches however it is spelt: -9 matches -9.0."""

    def __init__(self, tokens: Iterable[str]) -> None:
        self._words = {token for token in tokens if not is_number(token)}
        self.numbers = sorted({to_number(token) for token in tokens if is_number(token)})

    def is_word(self, cell: str) -> bool:
        return cell.lower() in MISSING_WORDS or cell in self._words

    def matches(self, cell: str) -> bool:
        return self.is_word(cell) or to_number(cell) in self.numbers

    def among(self, values: Array) -> Mask:
        found = np.zeros(values.shape, dtype=bool)
        for code in self.numbers:
            found |= values == code
        return found
