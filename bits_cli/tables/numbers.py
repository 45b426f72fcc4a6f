"""Which cells are numbers, and which were meant as numbers."""

import math
import re

MISSING_WORDS = frozenset({"", ".", "na", "nan", "-nan", "n/a", "#n/a", "#na", "<na>", "null"})

_LONGEST_NUMBER = 400  # The patterns would take minutes over a cell of a million digits.
_NUMBER = re.compile(r"[-+\u2212]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_SPOILT_NUMBER = re.compile(
    r"[-+]?inf(inity)?"
    r"|[<>≤≥~$€£'(]?=?\s*[-+]?\d+([.,'’\s]\d+)+\s*\D{0,8}"
    r"|[<>≤≥~$€£'(]=?\s*[-+]?\d+\)?"
    r"|[-+]?\d+(\s+\D{1,8}|%|[kmµ]?g|[cm]m|ml|lbs?|ppm|days?)",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    return len(cell) < _LONGEST_NUMBER and _NUMBER.fullmatch(cell) is not None


def looks_numeric(cell: str) -> bool:
    """A number, or something like `12.5kg` that was meant as one."""
    return is_number(cell) or (len(cell) < _LONGEST_NUMBER and _SPOILT_NUMBER.fullmatch(cell) is not None)


def to_number(cell: str) -> float:
    """NaN for anything but a finite number."""
    value = float(cell.replace(",", ".").replace("\u2212", "-")) if is_number(cell) else math.nan
    return value if math.isfinite(value) else math.nan
