"""HapMap text, as TASSEL and GAPIT write it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bits_cli.arrays import Array
from bits_cli.errors import InputError
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.letters import ALLELES, INVALID, MISSING, site_of, table_for
from bits_cli.readers.marker_table import position
from bits_cli.readers.sites import Site, collect_sites
from bits_cli.runtime.jit import kernel
from bits_cli.tables.files import file_lines
from bits_cli.tables.limits import GENOTYPE_LINE
from bits_cli.tables.samples import Samples
from bits_cli.tables.sheets import SPACES, split_lines

_LABELS = 11


@kernel
def _parse_calls(text: Array, delimiter: int, table: Array, alleles: Array) -> tuple[int, int]:
    """Fill `alleles`. Return the number of calls (or minus the first bad one's), and flags of the alleles."""
    calls = seen = call = 0
    for at in range(len(text) + 1):
        byte = text[at] if at < len(text) else delimiter
        if byte == delimiter:
            if call >= 2**16 or table[call, 0] == INVALID:
                return -calls - 1, 0
            if calls < len(alleles):
                alleles[calls, 0], alleles[calls, 1] = table[call, 0], table[call, 1]
                if max(table[call, 0], table[call, 1]) < MISSING:
                    seen |= 1 << table[call, 0] | 1 << table[call, 1]
            calls += 1
            call = 0
        elif byte not in (32, 34, 47):  # Spaces, quotes, and the slash of A/G.
            call = min(call << 8 | byte, 2**16)
    return calls, seen


def read_hapmap(paths: Sequence[Path], context: Context) -> Genotypes:
    return collect_sites(paths, lambda path: _open(path, context), context)


def _open(path: Path, context: Context) -> tuple[Samples, Iterator[Site]]:
    text = file_lines(path, context.resources, GENOTYPE_LINE)
    lines = ((number, line) for number, line in enumerate(text, 1) if line.strip(' \t,;"'))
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
    alleles = np.empty((len(samples), 2), dtype=np.uint8)
    for number, line in lines:
        if line.startswith("#"):
            continue
        *labels, calls = (" ".join(line.split()) if delimiter == SPACES else line).split(delimiter, _LABELS)
        name, listed, chrom, place, *_ = [label.strip(' "') for label in labels] + [""] * 4
        declared = listed.upper().split("/")
        text = np.frombuffer(calls.encode(), np.uint8)
        count, seen = _parse_calls(text, ord(delimiter), table_for(declared), alleles)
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
        observed = [letter for at, letter in enumerate(ALLELES) if seen >> at & 1]
        yield site_of((name, chrom, position(place, path, number), None, None), observed, declared, alleles)
