"""HapMap text, as TASSEL and GAPIT write it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bits_cli.arrays import Array
from bits_cli.errors import InputError
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.marker_table import Marker, position
from bits_cli.readers.sites import Site, collect_sites
from bits_cli.runtime.jit import kernel
from bits_cli.tables.files import file_lines
from bits_cli.tables.samples import Samples
from bits_cli.tables.sheets import SPACES, split_lines

_LABELS = 11
_ALLELES = "ACGT+-ID"
_MISSING, _INVALID = 8, 9
_HETEROZYGOTES = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}


def _call_table(declared: str) -> Array:
    """The two alleles of every call of one or two letters, indexed by its bytes."""
    allele = dict.fromkeys("N?.X0BHV", _MISSING)
    # '-' and D are deletions only at a site that lists them; elsewhere they mean an unknown call.
    allele |= {letter: at if at < 5 or letter in declared else _MISSING for at, letter in enumerate(_ALLELES)}
    calls = {first + second: (allele[first], allele[second]) for first in allele for second in allele}
    calls |= {letter: (code, code) for letter, code in allele.items()}
    calls |= {letter: (allele[pair[0]], allele[pair[1]]) for letter, pair in _HETEROZYGOTES.items()}
    calls[""] = calls["NA"]
    table = np.full((2**16, 2), _INVALID, dtype=np.uint8)
    for call, pair in calls.items():
        for spelling in (call, call.lower(), call.capitalize()):
            table[int.from_bytes(spelling.encode(), "big")] = pair
    return table


@kernel
def _parse_calls(text: Array, delimiter: int, table: Array, alleles: Array) -> tuple[int, int]:
    """Fill `alleles`. Return the number of calls (or minus the first bad one's), and flags of the alleles."""
    calls = seen = call = 0
    for at in range(len(text) + 1):
        byte = text[at] if at < len(text) else delimiter
        if byte == delimiter:
            if call >= 2**16 or table[call, 0] == _INVALID:
                return -calls - 1, 0
            if calls < len(alleles):
                alleles[calls, 0], alleles[calls, 1] = table[call, 0], table[call, 1]
                if max(table[call, 0], table[call, 1]) < _MISSING:
                    seen |= 1 << table[call, 0] | 1 << table[call, 1]
            calls += 1
            call = 0
        elif byte not in (32, 34, 47):  # Spaces, quotes, and the slash of A/G.
            call = min(call << 8 | byte, 2**16)
    return calls, seen


def read_hapmap(paths: Sequence[Path], context: Context) -> Genotypes:
    return collect_sites(paths, _open, context)


def _open(path: Path) -> tuple[Samples, Iterator[Site]]:
    lines = ((number, line) for number, line in enumerate(file_lines(path), 1) if line.strip(' \t,;"'))
    header = next((line for _, line in lines if re.match(r'\s*"?#?rs(#|\.|id)?"?[\t ,;]', line, re.IGNORECASE)), "")
    delimiter, rows = split_lines([header], path)
    names = next((row.cells for row in rows), [])
    while names and not names[-1]:
        names.pop()
    if len(names) <= _LABELS:
        raise InputError(f"{path} is not a HapMap file: no line has rs#, ten more headers and then the samples.")
    samples = Samples.named(path, names[_LABELS:])
    return samples, _sites(path, lines, delimiter, samples)


def _sites(path: Path, lines: Iterator[tuple[int, str]], delimiter: str, samples: Samples) -> Iterator[Site]:
    tables: dict[str, Array] = {}
    alleles = np.empty((len(samples), 2), dtype=np.uint8)
    for number, line in lines:
        if line.startswith("#"):
            continue
        *labels, calls = (" ".join(line.split()) if delimiter == SPACES else line).split(delimiter, _LABELS)
        name, listed, chrom, place, *_ = [label.strip(' "') for label in labels] + [""] * 4
        declared = listed.upper().split("/")
        indels = "".join(letter for letter in "-ID" if letter in declared)
        if indels not in tables:
            tables[indels] = _call_table(indels)
        text = np.frombuffer(calls.encode(), np.uint8)
        count, seen = _parse_calls(text, ord(delimiter), tables[indels], alleles)
        if count < 0 and -count <= len(samples) and len(labels) == _LABELS:
            raise InputError(
                f"{path}, line {number}, sample {samples.iids[-count - 1]!r}: "
                f"{calls.split(delimiter)[-count - 1][:20]!r} is not a HapMap call. Write N or NN if it is missing."
            )
        has_trailing_delimiter = count == len(samples) + 1 and calls.rstrip(" ").endswith(delimiter)
        if len(labels) != _LABELS or (count != len(samples) and not has_trailing_delimiter):
            raise InputError(
                f"{path}, line {number} does not have one call for each of the {len(samples):,} samples. "
                "The file may be cut short; copy or export it again."
            )
        observed = [letter for at, letter in enumerate(_ALLELES) if seen >> at & 1]
        yield _site((name, chrom, position(place, path, number), None, None), observed, declared, alleles)


def _site(marker: Marker, observed: list[str], declared: list[str], alleles: Array) -> Site:
    """The second allele of the `alleles` column is the counted one."""
    known = [letter for letter in dict.fromkeys(declared + observed) if len(letter) == 1 and letter in _ALLELES]
    unobserved = [letter for letter in known if letter not in observed][: max(2 - len(observed), 0)]
    letters = [letter for letter in known if letter in observed + unobserved]
    other, counted = next(iter(letters), None), letters[1:]
    marker = (*marker[:3], ",".join(counted) or None, other)
    if len(counted) > 1:
        return marker, None
    copies = np.zeros(_INVALID, dtype=np.float32)
    copies[_MISSING] = np.nan
    copies[[_ALLELES.index(letter) for letter in counted]] = 1
    return marker, copies[alleles[:, 0]] + copies[alleles[:, 1]]
