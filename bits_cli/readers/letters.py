"""Calls that are written as nucleotides, as in HapMap files."""

from functools import cache

import numpy as np

from bits_cli.arrays import Array
from bits_cli.readers.marker_table import Marker
from bits_cli.readers.sites import Site

ALLELES = "ACGT+-ID"
MISSING, INVALID = 8, 9
_HETEROZYGOTES = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}


@cache
def call_table(indels: str = "", indel_heterozygote: str = "+-") -> Array:
    """The two alleles of every call of one or two letters, indexed by its bytes."""
    allele = dict.fromkeys("N?.X0BHV", MISSING)
    # '-' and D are deletions only at a site that lists them; elsewhere they mean an unknown call.
    allele |= {letter: at if at < 5 or letter in indels else MISSING for at, letter in enumerate(ALLELES)}
    calls = {first + second: (allele[first], allele[second]) for first in allele for second in allele}
    calls |= {letter: (code, code) for letter, code in allele.items()}
    pairs = _HETEROZYGOTES | {"0": indel_heterozygote}
    calls |= {letter: (allele[pair[0]], allele[pair[1]]) for letter, pair in pairs.items()}
    calls[""] = calls["NA"]
    table = np.full((2**16, 2), INVALID, dtype=np.uint8)
    for call, pair in calls.items():
        for spelling in (call, call.lower(), call.capitalize()):
            table[int.from_bytes(spelling.encode(), "big")] = pair
    return table


def table_for(declared: list[str]) -> Array:
    indels = "".join(letter for letter in "-ID" if letter in declared)
    is_pair = bool(indels) and len(declared) == 2 and all(len(letter) == 1 and letter in ALLELES for letter in declared)
    return call_table(indels, "".join(declared) if is_pair else "+-")


def site_of(marker: Marker, observed: list[str], declared: list[str], alleles: Array) -> Site:
    """The second of the declared alleles, or else of the observed ones, is counted."""
    known = [letter for letter in dict.fromkeys(declared + observed) if len(letter) == 1 and letter in ALLELES]
    unobserved = [letter for letter in known if letter not in observed][: max(2 - len(observed), 0)]
    letters = [letter for letter in known if letter in observed + unobserved]
    other, counted = next(iter(letters), None), letters[1:]
    marker = (*marker[:3], ",".join(counted) or None, other)
    if len(counted) > 1:
        return marker, None
    copies = np.zeros(INVALID, dtype=np.float32)
    copies[MISSING] = np.nan
    copies[[ALLELES.index(letter) for letter in counted]] = 1
    return marker, copies[alleles[:, 0]] + copies[alleles[:, 1]]
