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
from bits_cli.readers.bgen import read_bgen
from bits_cli.readers.codings import parse_coding
from bits_cli.readers.dataset import Context, Genotypes
from bits_cli.readers.hapmap import read_hapmap
from bits_cli.readers.marker_table import are_numbered, marker_table, numbered_markers, parse_map, position, with_map
from bits_cli.readers.pgen import read_pgen
from bits_cli.readers.text_matrix import Matrix, is_vcftools, read_text_matrix
from bits_cli.readers.vcf.reader import read_vcf
from bits_cli.tables.files import fingerprint, with_extension
from bits_cli.tables.samples import Samples, read_id_list
from bits_cli.tables.sheets import Sheet
from bits_cli.tables.workbooks import read_sheet

_MATRIX_READERS = {".npy": matrix.read_npy, ".npz": matrix.read_npz, ".mtx": matrix.read_matrix_market}


def read_genotypes(options: GenotypeOptions, context: Context) -> Genotypes:
    context.journal.progress("Reading the genotypes")
    _check_flags(options)
    if options.bed:
        genotypes = read_bed(options.bed, context)
    elif options.pgen:
        genotypes = read_pgen(options.pgen, context)
    elif options.bgen:
        genotypes = read_bgen(options.bgen, options.sample, context)
    elif options.vcf:
        genotypes = read_vcf(options.vcf, options.dosage, context)
    elif options.hapmap:
        genotypes = read_hapmap(options.hapmap, context)
    else:
        genotypes = _read_matrix(options, context)
    return without_negative_positions(genotypes, context)


def options_for(path: Path) -> GenotypeOptions:
    """The format that a file's name suggests."""
    name = (
        path.name.lower()
        .removesuffix(".gz")
        .removesuffix(".bgz")
        .removesuffix(".xz")
        .removesuffix(".zst")
        .removesuffix(".txt")
    )
    if name.endswith(".bed"):
        return GenotypeOptions(bed=(path,))
    if not path.exists() and Path(f"{path}.bed").exists():
        return GenotypeOptions(bed=(Path(f"{path}.bed"),))
    if name.endswith(".pgen"):
        return GenotypeOptions(pgen=(path,))
    if name.endswith(".bgen"):
        return GenotypeOptions(bgen=(path,))
    if name.endswith((".vcf", ".bcf")):
        return GenotypeOptions(vcf=(path,))
    return GenotypeOptions(hapmap=(path,)) if name.endswith((".hmp", ".hapmap")) else GenotypeOptions(matrix=path)


def _check_flags(options: GenotypeOptions) -> None:
    formats = [f"--{name}" for name in ("bed", "pgen", "bgen", "vcf", "hapmap", "matrix") if getattr(options, name)]
    if len(formats) != 1:
        problem = f"{' and '.join(formats)} cannot be combined" if formats else "No genotypes were given"
        raise InputError(f"{problem}. Use one of --bed, --bfile, --pgen, --bgen, --vcf, --hapmap and --matrix.")
    for name, needs in {
        "transpose": "--matrix",
        "samples": "--matrix",
        "markers": "--matrix",
        "coding": "--matrix",
        "missing_genotype": "--matrix",
        "dosage": "--vcf",
        "sample": "--bgen",
    }.items():
        if getattr(options, name) and formats != [needs]:
            raise InputError(f"--{name.replace('_', '-')} goes with {needs}, not with {formats[0]}. Leave it out.")
    paths = [path.resolve() for path in (*options.bed, *options.pgen, *options.bgen, *options.vcf, *options.hapmap)]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"{path} is given twice. Name each genotype file once.")


def _read_matrix(options: GenotypeOptions, context: Context) -> Genotypes:
    path = options.matrix
    assert path is not None
    if spared := context.missing.given & {0, 1, 2}:
        context.journal.note(f"{path}: {min(spared):g} is a genotype here, unless --missing-genotype names it.")
    missing = context.missing.where_real([0, 1, 2], options.missing_genotype, if_far=False)
    context = replace(context, missing=missing, coding=parse_coding(options.coding))
    fingerprints = [fingerprint(path)]
    if reader := _MATRIX_READERS.get(Path(path.name.lower().removesuffix(".gz")).suffix):
        read = Matrix(reader(path, options.transpose, context), is_coding_guessed=context.coding is None)
    else:
        read = read_text_matrix(path, options.transpose, context)
    samples, markers, coding = read.samples, read.markers, read.source.coding
    stated = f"coded {coding}{' (a guess; see --coding)' * read.is_coding_guessed}" if coding else "not allele counts"
    context.journal.note(f"{path}: the values are {stated}.")

    def companion(given: Path | None, suffix: str) -> Sheet | None:
        beside = with_extension(path, ".gz", suffix)
        if not given and not (is_vcftools(path) and beside.exists()):
            return None
        sheet = read_sheet(given or beside, context.resources)
        fingerprints.append(sheet.fingerprint)
        return sheet

    if sheet := companion(options.samples, ".indv"):
        table = read_id_list(sheet, samples)
        listed = Samples.named(sheet.name, table.ids or (), table.family_ids)
        samples = _confirmed(listed, samples) if samples else listed
    if sheet := companion(options.markers, ".pos"):
        described = _parse_positions(sheet) if sheet.name.endswith(".pos") else parse_map(sheet)
        if markers is not None and are_numbered(markers) and len(markers) == len(described):
            markers = markers.set_column(0, "snp", described["snp"])
        markers = described if markers is None else with_map(markers, described, sheet.name, context.journal)
    labelled = label_matrix(read.source, path, samples, markers)
    return replace(
        labelled, fingerprints=fingerprints, own_traits=read.own_traits, is_coding_guessed=read.is_coding_guessed
    )


def _confirmed(listed: Samples, own: Samples) -> Samples:
    """--samples, for a matrix that names its samples itself."""
    if [f"{fid}_{iid}" for fid, iid in zip(listed.fids, listed.iids, strict=True)] != own.iids:
        replace(listed, fids=own.fids[: len(listed)] + listed.fids[len(own) :]).require_same_as(own)
    return listed


def _parse_positions(sheet: Sheet) -> pa.Table:
    """vcftools lists a chromosome and a position for each marker, and no ID."""
    return marker_table(
        (str(index), cells[0], position(cells[-1], sheet.name, line), None, None)
        for index, (line, cells) in enumerate(sheet.rows)
    )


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
