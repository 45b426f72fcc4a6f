"""Choosing the reader for the genotypes that the user named."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.errors import InputError, counted
from bits_cli.genotypes.sources import Source
from bits_cli.options import GenotypeOptions
from bits_cli.readers import matrix
from bits_cli.readers.bed import read_bed
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.hapmap import read_hapmap
from bits_cli.readers.marker_table import numbered_markers, parse_map
from bits_cli.readers.pgen import read_pgen
from bits_cli.readers.text_matrix import read_text_matrix
from bits_cli.readers.vcf import read_vcf
from bits_cli.tables.files import fingerprint
from bits_cli.tables.samples import Samples, read_id_list
from bits_cli.tables.sheets import read_sheet

_MATRIX_READERS = {".npy": matrix.read_npy, ".npz": matrix.read_npz, ".mtx": matrix.read_matrix_market}


def read_genotypes(options: GenotypeOptions, context: Context) -> Genotypes:
    _check_flags(options)
    if options.bed:
        genotypes = read_bed(options.bed, context)
    elif options.pgen:
        genotypes = read_pgen(options.pgen, context)
    elif options.vcf:
        genotypes = read_vcf(options.vcf, options.dosage, context)
    elif options.hapmap:
        genotypes = read_hapmap(options.hapmap, context)
    else:
        genotypes = _read_matrix(options, context)
    return without_negative_positions(genotypes, context)


def options_for(path: Path) -> GenotypeOptions:
    """The format that a file's name suggests."""
    name = path.name.lower().removesuffix(".gz").removesuffix(".bgz").removesuffix(".txt")
    if name.endswith(".bed"):
        return GenotypeOptions(bed=(path,))
    if not path.exists() and Path(f"{path}.bed").exists():
        return GenotypeOptions(bed=(Path(f"{path}.bed"),))
    if name.endswith(".pgen"):
        return GenotypeOptions(pgen=(path,))
    if name.endswith((".vcf", ".bcf")):
        return GenotypeOptions(vcf=(path,))
    return GenotypeOptions(hapmap=(path,)) if name.endswith((".hmp", ".hapmap")) else GenotypeOptions(matrix=path)


def _check_flags(options: GenotypeOptions) -> None:
    formats = [f"--{name}" for name in ("bed", "pgen", "vcf", "hapmap", "matrix") if getattr(options, name)]
    if len(formats) != 1:
        problem = f"{' and '.join(formats)} cannot be combined" if formats else "No genotypes were given"
        raise InputError(f"{problem}. Use one of --bed, --bfile, --pgen, --vcf, --hapmap and --matrix.")
    for name, needs in {
        "transpose": "--matrix",
        "samples": "--matrix",
        "markers": "--matrix",
        "dosage": "--vcf",
    }.items():
        if getattr(options, name) and formats != [needs]:
            raise InputError(f"--{name} goes with {needs}, not with {formats[0]}. Leave it out.")
    paths = [path.resolve() for path in (*options.bed, *options.pgen, *options.vcf, *options.hapmap)]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"{path} is given twice. Name each genotype file once.")


def _read_matrix(options: GenotypeOptions, context: Context) -> Genotypes:
    path = options.matrix
    assert path is not None
    fingerprints = [fingerprint(path)]
    samples = markers = None
    if reader := _MATRIX_READERS.get(Path(path.name.lower().removesuffix(".gz")).suffix):
        source = reader(path, options.transpose, context)
    else:
        source, samples, markers = read_text_matrix(path, options.transpose, context)
    if options.samples:
        sheet = read_sheet(options.samples)
        table = read_id_list(sheet, samples)
        listed = Samples.named(options.samples, table.ids or (), table.family_ids)
        if samples is not None:
            replace(listed, fids=samples.fids[: len(listed)] + listed.fids[len(samples) :]).require_same_as(samples)
        samples = listed
        fingerprints.append(sheet.fingerprint)
    if options.markers:
        sheet = read_sheet(options.markers)
        described = parse_map(sheet)
        if markers is not None and not markers["snp"].equals(described["snp"]):
            raise InputError(f"{path} and {sheet.name} list different markers, or in another order. Make them agree.")
        markers = described
        fingerprints.append(sheet.fingerprint)
    return replace(label_matrix(source, path, samples, markers), fingerprints=fingerprints)


def label_matrix(source: Source, name: object, samples: Samples | None, markers: pa.Table | None) -> Genotypes:
    samples = Samples.numbered(name, source.sample_count) if samples is None else samples
    markers = numbered_markers(source.marker_count) if markers is None else markers
    for noun, listed, held in (("sample", samples, source.sample_count), ("marker", markers, source.marker_count)):
        if len(listed) != held:
            raise InputError(
                f"{name} has {source.sample_count:,} samples and {source.marker_count:,} markers, but --{noun}s "
                f"lists {len(listed):,}. Check the list, and use --transpose if the rows are markers."
            )
    return Genotypes(samples, markers, source)


def without_negative_positions(genotypes: Genotypes, context: Context) -> Genotypes:
    markers = genotypes.markers
    is_unplaced = pc.less(markers["pos"], 0)
    if count := pc.sum(is_unplaced).as_py():
        context.journal.note(f"{counted(count, 'marker')} with a negative position: kept, with a null pos.")
        markers = markers.set_column(2, "pos", pc.if_else(is_unplaced, None, markers["pos"]))
    return replace(genotypes, markers=markers)
