"""The filters that need only IDs: which samples and markers are considered at all."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.arrays import Indices, Mask
from bits_cli.errors import InputError, counted, some_of
from bits_cli.genotypes.store import QualityFilter
from bits_cli.journal import Journal
from bits_cli.options import FilterOptions
from bits_cli.readers.marker_table import as_mask, has_id, listed_markers, plain_chromosome
from bits_cli.tables.reader import TableReader


def quality_filter(options: FilterOptions) -> QualityFilter:
    for flag, value, highest in (("--maf", options.maf, 0.5), ("--geno", options.geno, 1)):
        if value is not None and not 0 <= value <= highest:
            raise InputError(f"{flag} {value:g} is out of range. Give a proportion from 0 to {highest}.")
    return QualityFilter(options.maf or 0.0, 1.0 if options.geno is None else options.geno, options.mac or 0)


def sample_tests(options: FilterOptions, reader: TableReader) -> dict[str, Mask]:
    """Each reason to drop a sample, and who passes it."""
    tests = {}
    if options.keep:
        tests["not in --keep"] = reader.listed(options.keep)
    if options.remove:
        tests["in --remove"] = ~reader.listed(options.remove)
    return tests


def apply_tests(count: int, tests: dict[str, Mask]) -> tuple[Indices, Counter[str]]:
    """Those that pass every test, and the others counted by the first that they fail."""
    keep = np.ones(count, dtype=bool)
    dropped: Counter[str] = Counter()
    for reason, passes in tests.items():
        dropped[reason] = int(np.count_nonzero(keep & ~passes))
        keep &= passes
    return np.flatnonzero(keep), +dropped


def describe_drops(dropped: Counter[str]) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "none"


def select_markers(
    markers: pa.Table, options: FilterOptions, reader: TableReader, journal: Journal
) -> tuple[Indices, Counter[str], Indices]:
    """The markers to analyse, why the others are not, and those that stand for the genome in K and the PCs."""
    tests = {}
    if options.chr:
        tests["on other chromosomes (--chr)"] = _on_chromosomes(markers, options.chr, journal)
    for path, reason, is_wanted in (
        (options.extract, "not in --extract", True),
        (options.exclude, "in --exclude", False),
    ):
        if path:
            ids = listed_markers(reader.sheet(path), markers)
            is_listed = has_id(markers, ids)
            tests[reason] = is_listed == is_wanted
            if absent := sorted(set(ids) - set(markers["snp"].filter(is_listed).to_pylist())):
                journal.warn(f"{path}: {counted(len(absent), 'ID')} not among the markers: {some_of(absent)}.")
    tests["with more than two alleles"] = ~as_mask(pc.match_substring(markers["counted"], ","))
    selection, dropped = apply_tests(len(markers), tests)
    if not len(selection):
        raise InputError(f"No marker is left ({describe_drops(dropped)}). Loosen the filters.")
    if not options.chr and not options.extract:
        return selection, dropped, selection
    lasting = {
        reason: passes for reason, passes in tests.items() if "--chr" not in reason and "--extract" not in reason
    }
    return selection, dropped, apply_tests(len(markers), lasting)[0]


def _on_chromosomes(markers: pa.Table, wanted: tuple[str, ...], journal: Journal) -> Mask:
    """As in PLINK, `chr1` is `1`, and `1-5` is a range."""

    plain = plain_chromosome

    def matches(name: str, entry: str) -> bool:
        low, _, high = (plain(part) for part in entry.partition("-"))
        is_range = low.isdecimal() and high.isdecimal() and plain(name).isdecimal()
        return plain(name) == plain(entry) or (is_range and int(low) <= int(plain(name)) <= int(high))

    present = pc.unique(markers["chrom"]).drop_null().to_pylist()
    chosen = [name for name in present if any(matches(name, entry) for entry in wanted)]
    if absent := [entry for entry in wanted if not any(matches(name, entry) for name in chosen)]:
        message = f"--chr: no marker is on {some_of(absent)}. The chromosomes are {some_of(present, 12) or 'unknown'}."
        if not chosen:
            raise InputError(message)
        journal.warn(message)
    return as_mask(pc.is_in(markers["chrom"], value_set=pa.array(chosen, pa.string())))
