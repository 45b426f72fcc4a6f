"""Finding a model's markers in new genotypes, and counting the same allele."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from bits_cli.arrays import Floats, Indices, Mask, row_blocks
from bits_cli.errors import InputError, counted, some_of
from bits_cli.genotypes.store import Coding
from bits_cli.journal import Journal
from bits_cli.readers.dataset import Genotypes
from bits_cli.readers.marker_table import indices_of, rows_of

_UNKNOWN_ALLELES = (None, "", "0", ".")


@dataclass(frozen=True)
class Match:
    indices: Indices  # −1 for a marker that cannot be used.
    is_swapped: Mask


class MarkerMatcher:
    def __init__(self, genotypes: Genotypes, coding: Coding | None, allow_absent: bool, journal: Journal) -> None:
        """`coding` is that of the genotypes that the model was fitted to."""
        self._genotypes, self._coding, self._allow_absent, self._journal = (genotypes, coding, allow_absent, journal)

    def match(self, wanted: list[dict[str, Any]], what: str) -> Match:
        markers = self._genotypes.markers
        found = indices_of(markers, [marker["snp"] for marker in wanted])
        every = np.array([index for indices in found.values() for index in indices], dtype=np.int64)
        row_of = dict(zip(every.tolist(), rows_of(markers, every).to_pylist(), strict=True))
        match = Match(np.full(len(wanted), -1), np.zeros(len(wanted), dtype=bool))
        problems = defaultdict(list)
        for position, marker in enumerate(wanted):
            candidates = found.get(marker["snp"], [])
            if len(candidates) > 1:
                place = marker.get("chrom"), marker.get("pos")
                candidates = [index for index in candidates if (row_of[index]["chrom"], row_of[index]["pos"]) == place]
            if len(candidates) != 1:
                problems["have an ID that is repeated" if marker["snp"] in found else "are absent"].append(
                    marker["snp"]
                )
            elif (swapped := _is_swapped(marker, row_of[candidates[0]])) is None:
                problems["have other alleles, or unnamed ones"].append(marker["snp"])
            else:
                match.indices[position], match.is_swapped[position] = candidates[0], swapped
        self._report(problems, match, what)
        return match

    def _report(self, problems: dict[str, list[str]], match: Match, what: str) -> None:
        details = "; ".join(f"{len(names):,} {problem} ({some_of(names)})" for problem, names in problems.items())
        message = f"Of the {counted(len(match.indices), 'marker')} of {what}, in the new genotypes {details}."
        if problems and (match.indices < 0).all():
            raise InputError(f"{message} Give genotypes with the IDs, alleles and strand of the training set.")
        if problems and not self._allow_absent:
            raise InputError(f"{message} Supply them, or pass --allow-absent to give them their training mean.")
        if problems:
            self._journal.warn(f"{message} They take their training mean, so the intervals are too narrow.")
        if swapped := np.count_nonzero(match.is_swapped):
            self._journal.note(f"{what}: {counted(swapped, 'marker')} counted the other allele, and were corrected.")

    def values(self, match: Match, rows: Indices) -> Floats:
        """In the model's coding, with NaN for missing calls and unusable markers."""
        source = self._genotypes.source
        values = np.full((len(match.indices), len(rows)), np.nan)
        for span in row_blocks(len(values), source.sample_count):
            usable = span.start + np.flatnonzero(match.indices[span] >= 0)
            values[usable] = source.values(match.indices[usable])[:, rows]
        if self._coding and source.coding and source.coding != self._coding:
            values = self._coding.offset + 2 * self._coding.step * source.coding.frequency(values)
        if match.is_swapped.any():
            if self._coding is None:
                raise InputError("Alleles are swapped, but the model's genotypes were not allele counts. Recode them.")
            values[match.is_swapped] = self._coding.mirrored(values[match.is_swapped])
        return values


def _is_swapped(marker: dict[str, Any], row: dict[str, Any]) -> bool | None:
    """None if the alleles do not agree either way. A site without variation may name only one."""
    own = [_allele(marker[name]) for name in ("effect_allele", "other_allele")]
    new = [_allele(row[name]) for name in ("counted", "other")]
    if not any(own) or not any(new):
        return None if any(own) or any(new) else False
    for swapped, order in ((False, new), (True, new[::-1])):
        pairs = [(ours, theirs) for ours, theirs in zip(own, order, strict=True) if ours and theirs]
        if pairs and all(ours == theirs for ours, theirs in pairs):
            return swapped
    return None


def _allele(name: str | None) -> str | None:
    return None if name is None or name in _UNKNOWN_ALLELES else name.upper()
