"""BGEN, through the `bgen` library. A variant's second allele is the counted one."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Array, Indices
from bits_cli.errors import InputError, import_extra
from bits_cli.genotypes.sources import Dosages
from bits_cli.genotypes.store import Coding
from bits_cli.genotypes.versions import Version
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.marker_table import NO_ID, marker_table
from bits_cli.tables.files import fingerprint, with_extension
from bits_cli.tables.samples import Samples
from bits_cli.tables.table import Column, Table
from bits_cli.tables.workbooks import read_sheet

_LOCK = Lock()  # A reader has one position in its file.


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError, RuntimeError, OverflowError, MemoryError) as error:
        raise InputError(f"{path} is damaged, cut short or no BGEN file ({error}). Copy or export it again.") from None


def _open(path: Path) -> Any:
    library = import_extra("bgen", "bgen", f"Reading {path}")
    with path.open("rb") as file:
        start, size = file.read(20), os.fstat(file.fileno()).st_size
    offset, _, variants, samples = np.frombuffer(start[:16].ljust(16, b"\0"), "<u4").tolist()
    # The library would allocate whatever the header promises.
    if start[16:] not in (b"bgen", bytes(4)) or offset + 16 * variants > size or not variants or samples > 2**27:
        raise InputError(
            f"{path} is not a BGEN file with variants, or is cut short. Check that it goes with this flag."
        )
    with _as_input_error(path):
        return library.BgenReader(str(path), delay_parsing=True)


@dataclass
class BgenFile:
    path: Path
    marker_count: int
    version: Version
    _readers: list[Any] = field(default_factory=list)
    is_shared = True

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_readers": []}

    def read_rows(self, rows: Indices, target: Array) -> None:
        with _LOCK, _as_input_error(self.path):
            self._readers = self._readers or [_open(self.path)]
            for row, values in zip(rows.tolist(), target, strict=True):
                self._read(self._readers[0][row], values)
        self.version.check_path(self.path)

    def _read(self, variant: Any, values: Array) -> None:
        if len(variant.alleles) != 2:
            values[:] = np.nan
            return
        ploidy = variant.ploidy
        if ploidy.max() > 2:
            raise InputError(f"{self.path}: {variant.rsid} is polyploid. Give such calls as a VCF or with --matrix.")
        if not variant.is_phased and ploidy.min() == 2:
            values[:] = variant.alt_dosage
            return
        chances = variant.probabilities  # Of each haplotype's alleles in turn, or else of 0, 1 and 2 copies.
        first, second = chances[:, 1], chances[:, -1]
        values[:] = np.where(ploidy == 2, first + second * (1 if variant.is_phased else 2), 2 * first)


def read_bgen(paths: Sequence[Path], sample_file: Path | None, context: Context) -> Genotypes:
    fingerprints = [fingerprint(path) for path in paths]
    beside = with_extension(paths[0], ".bgen", ".sample")
    listed, own_traits = None, None
    if sample_file or beside.exists():
        fingerprints.append(fingerprint(sample_file or beside))
        listed, own_traits = _read_sample_file(sample_file or beside, context)
    files, tables, named = [], [], []
    for path in paths:
        version, reader = Version.of(path), _open(path)
        with _as_input_error(path):
            named.append(_samples(path, reader, listed))
            tables.append(
                marker_table(
                    (
                        _name(each.rsid, each.varid),
                        each.chrom,
                        each.pos,
                        ",".join(each.alleles[1:]) or None,
                        each.alleles[0],
                    )
                    for each in reader
                )
            )
        if len(tables[-1]) != reader.header.nvariants:
            raise InputError(
                f"{path} has {len(tables[-1]):,} of its {reader.header.nvariants:,} variants. Copy it again."
            )
        named[-1].require_same_as(named[0])
        files.append(BgenFile(path.absolute(), len(tables[-1]), version))
    context.journal.note(
        f"{paths[0]}: the second allele of each variant is counted; the IDs are from {named[0].source}."
    )
    return Genotypes(
        named[0], pa.concat_tables(tables), Dosages(len(named[0]), files, Coding()), fingerprints, own_traits
    )


def _name(rsid: str, varid: str) -> str:
    return rsid if rsid not in ("", NO_ID) else varid


def _samples(path: Path, reader: Any, listed: Samples | None) -> Samples:
    header = reader.header
    if listed is None:
        if not header.has_sample_ids:
            raise InputError(f"{path} holds no sample IDs. Name its .sample file with --sample.")
        return Samples.named(path, reader.samples)
    if len(listed) != header.nsamples:
        raise InputError(
            f"{path} has {header.nsamples:,} samples, and {listed.source} has {len(listed):,}. Check --sample."
        )
    if header.has_sample_ids:
        for spelling in (
            listed.iids,
            listed.fids,
            [f"{fid}_{iid}" for fid, iid in zip(listed.fids, listed.iids, strict=True)],
        ):
            if reader.samples != spelling and sorted(reader.samples) == sorted(spelling):
                raise InputError(
                    f"{path} has the samples of {listed.source} in another order. Use the .sample written with it."
                )
    return listed


def _read_sample_file(path: Path, context: Context) -> tuple[Samples, Table]:
    """A header, a row of column types, and the samples in the order of the genotypes."""
    rows = read_sheet(path, context.resources).rows
    if len(rows) < 3 or rows[1].cells[0] != "0" or len({len(row.cells) for row in rows}) > 1:
        raise InputError(
            f"{path} is not a .sample file, with a header, a row of types that starts with 0, and equal rows."
        )
    names, kinds, columns = rows[0].cells, rows[1].cells, list(zip(*(row.cells for row in rows[2:]), strict=True))
    has_families = len(names) > 1 and names[1].upper() == "ID_2"
    samples = Samples.named(path, columns[has_families], columns[0] if has_families else None)
    traits = [
        Column(name, cells) for name, kind, cells in zip(names, kinds, columns, strict=True) if kind in ("P", "B")
    ]
    return samples, Table(str(path), [row.line for row in rows[2:]], samples.iids, samples.fids, traits)
