"""PLINK 2 filesets, through pgenlib. The ALT allele is the counted one, and dosages are used if present."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import numpy as np

from bits_cli.errors import InputError, import_extra
from bits_cli.readers.bed import read_fam
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.marker_table import Marker, bim_marker, position
from bits_cli.readers.sites import Site, collect_sites
from bits_cli.tables.files import file_lines, fingerprint, with_extension
from bits_cli.tables.parsing import parse_table
from bits_cli.tables.samples import Samples
from bits_cli.tables.table import SAMPLE_HEADERS, Key, Table
from bits_cli.tables.workbooks import read_sheet

_MISSING = -9


def read_pgen(paths: Sequence[Path], context: Context) -> Genotypes:
    pgenlib = import_extra("pgenlib", "pgen", f"Reading {paths[0]}")

    def open_file(path: Path) -> tuple[Samples, Iterator[Site]]:
        samples, _ = _read_psam(_psam(path), context)
        return samples, _sites(pgenlib, path, len(samples), context)

    companions = [fingerprint(find(path)) for path in paths for find in (_pvar, _psam)]
    genotypes = collect_sites(paths, open_file, context)
    own_traits = _read_psam(_psam(paths[0]), context)[1]
    return replace(genotypes, fingerprints=genotypes.fingerprints + companions, own_traits=own_traits)


def _companion(path: Path, *extensions: str) -> Path:
    candidates = [with_extension(path, ".pgen", extension) for extension in extensions]
    return next((candidate for candidate in candidates if candidate.exists()), candidates[0])


def _psam(path: Path) -> Path:
    return _companion(path, ".psam", ".fam")


def _pvar(path: Path) -> Path:
    return _companion(path, ".pvar", ".pvar.zst", ".bim")


def _read_psam(path: Path, context: Context) -> tuple[Samples, Table | None]:
    sheet = read_sheet(path, context.resources)
    if not any(row.cells[0] in ("#FID", "#IID") for row in sheet.rows[:100]):
        return read_fam(path, context)[:2]
    table = parse_table(sheet, Key(SAMPLE_HEADERS[:1]))
    traits = [column for column in table.columns if column.name not in ("SEX", "SID", "PAT", "MAT")]
    return Samples.named(path, table.ids or (), table.family_ids), replace(table, columns=traits)


def _markers(path: Path, context: Context) -> Iterator[Marker]:
    columns: list[int] = []
    for number, line in enumerate(file_lines(path, context.resources), 1):
        cells = line.split()
        if not cells or (line.startswith("#") and cells[0] != "#CHROM"):
            continue
        try:
            if cells[0] == "#CHROM":
                columns = [cells.index(name) for name in ("ID", "#CHROM", "POS", "ALT", "REF")]
            elif not columns:
                yield bim_marker(cells, path, number)
            else:
                name, chrom, place, alt, ref = (cells[column] for column in columns)
                yield name, chrom, position(place, path, number), alt, ref
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(f"{path}, line {number} lacks one of #CHROM, POS, ID, REF and ALT.") from None


def _sites(pgenlib: ModuleType, path: Path, sample_count: int, context: Context) -> Iterator[Site]:
    alleles = np.fromiter(
        ((marker[3] or "").count(",") + 2 for marker in _markers(_pvar(path), context)), dtype=np.uintp
    )
    offsets = np.append(np.uintp(0), np.cumsum(alleles)) if (alleles > 2).any() else None
    dosages = np.empty(sample_count, dtype=np.float32)
    try:
        with pgenlib.PgenReader(bytes(path), sample_count, len(alleles), allele_idx_offsets=offsets) as reader:
            for index, marker in enumerate(_markers(_pvar(path), context)):
                if alleles[index] > 2:
                    yield marker, None
                    continue
                reader.read_dosages(index, dosages)
                dosages[dosages == _MISSING] = np.nan
                yield marker, dosages
    except RuntimeError as error:
        cause = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else str(error)
        raise InputError(
            f"{path} is damaged, or does not go with its .pvar and .psam ({cause.strip()}). Export it again."
        ) from None
