"""Choosing the reader for the genotypes that the user named."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from bits_cli.errors import InputError, counted
from bits_cli.genotypes.sources import Source
from bits_cli.genotypes.store import Coding
from bits_cli.options import GenotypeOptions
from bits_cli.readers import matrix
from bits_cli.readers.bed import read_bed
from bits_cli.readers.blupf90 import has_strings, read_strings
from bits_cli.readers.codings import parse_coding
from bits_cli.readers.dataset import Context, Genotypes, Matrix
from bits_cli.readers.illumina.header import is_report
from bits_cli.readers.maps import parse_map, with_map
from bits_cli.readers.marker_table import NO_ID, are_numbered, has_id, marker_table, numbered_markers, position
from bits_cli.readers.matrix_samples import are_serial, settle_samples
from bits_cli.readers.text_matrix import is_vcftools, read_text_matrix
from bits_cli.tables.files import Fingerprint, file_lines, fingerprint, with_extension
from bits_cli.tables.limits import GENOTYPE_LINE
from bits_cli.tables.samples import Samples
from bits_cli.tables.sheets import Sheet
from bits_cli.tables.workbooks import read_sheet

_TOP_LINES, _TOP_LENGTH = 12, 4000  # What is looked at to tell the kind of a text.
_MATRIX_READERS = {".npy": matrix.read_npy, ".npz": matrix.read_npz, ".mtx": matrix.read_matrix_market}


def read_genotypes(options: GenotypeOptions, context: Context) -> Genotypes:
    context.journal.progress("Reading the genotypes")
    _check_flags(options)
    if options.bed:
        genotypes = read_bed(options.bed, context)
    elif options.pgen:
        from bits_cli.readers.pgen import read_pgen  # Importing every reader would slow every run.

        genotypes = read_pgen(options.pgen, context)
    elif options.bgen:
        from bits_cli.readers.bgen.reader import read_bgen

        genotypes = read_bgen(options.bgen, options.sample, context)
    elif options.vcf:
        from bits_cli.readers.vcf.reader import read_vcf

        genotypes = read_vcf(options.vcf, options.dosage, context)
    elif options.hapmap:
        from bits_cli.readers.hapmap import read_hapmap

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
        "report_columns": "--matrix",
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
    context, own = matrix_context(path, options, context), fingerprint(path)
    read, is_blupf90 = _read_by_format(path, options, context)
    coding = read.source.coding
    stated = f"coded {coding}{' (a guess; see --coding)' * read.is_coding_guessed}" if coding else "not allele counts"
    context.journal.note(f"{path}: the values are {stated}.")

    def beside(*suffixes: str) -> list[Path]:
        return [each for suffix in suffixes if (each := with_extension(path, ".gz", suffix)).is_file()]

    maps = beside(".pos") if is_vcftools(path) else []
    labelled = with_labels(read, path, options, context, beside(".indv", ".id"), maps, is_blupf90)
    return replace(labelled, fingerprints=[own, *labelled.fingerprints], is_coding_guessed=read.is_coding_guessed)


def matrix_context(name: object, options: GenotypeOptions, context: Context) -> Context:
    if spared := context.missing.given & {0, 1, 2}:
        context.journal.note(f"{name}: {min(spared):g} is a genotype here, unless --missing-genotype names it.")
    missing = context.missing.where_real([0, 1, 2], options.missing_genotype, if_far=False)
    return replace(context, missing=missing, coding=parse_coding(options.coding))


def with_labels(
    read: Matrix,
    name: object,
    options: GenotypeOptions,
    context: Context,
    lists: Sequence[Path] = (),
    maps: Sequence[Path] = (),
    is_blupf90: bool = False,
) -> Genotypes:
    """Those of --samples and --markers, and of the `lists` and `maps` that lie beside the matrix."""
    fingerprints: list[Fingerprint] = []

    def sheets(beside: Sequence[Path], given: Path | None) -> list[Sheet]:
        paths = [each for each in beside if not given or each.resolve() != given.resolve()] + ([given] if given else [])
        found = [read_sheet(each, context.resources) for each in paths]
        fingerprints.extend(sheet.fingerprint for sheet in found)
        return found

    samples, markers = settle_samples(read, sheets(lists, options.samples), context.journal), read.markers
    for sheet in sheets(maps, options.markers):
        if sheet.name.endswith(".pos") and len(sheet.rows[0].cells if sheet.rows else ()) == 2:
            described = _parse_positions(sheet)
        else:
            described = parse_map(sheet, context.journal, markers, is_blupf90)
        markers = _mapped(markers, described, sheet.name, read.yields_to_map, context)
    labelled = _label_matrix(read.source, name, samples, markers)
    return replace(labelled, fingerprints=fingerprints, own_traits=read.own_traits)


def _read_by_format(path: Path, options: GenotypeOptions, context: Context) -> tuple[Matrix, bool]:
    """Also whether the file is BLUPF90's, whose maps have rules of their own."""
    reader = _MATRIX_READERS.get(Path(path.name.lower().removesuffix(".gz")).suffix)
    lines = () if reader else file_lines(path, context.resources, GENOTYPE_LINE)
    top = list(islice((line[:_TOP_LENGTH] for line in lines if line.strip(' \t,;"')), _TOP_LINES))
    is_illumina = is_report(top)
    if options.report_columns and not is_illumina:
        context.journal.warn(f"--report-columns has no effect, since {path} is not an Illumina report.")
    if reader:
        return Matrix(reader(path, options.transpose, context), is_coding_guessed=context.coding is None), False
    if not is_illumina and not has_strings(path, top):
        return read_text_matrix(path, options.transpose, context), False
    for flag, is_given in (("--transpose", options.transpose), ("--coding", context.coding not in (None, Coding()))):
        if is_given:
            context.journal.warn(f"{flag} has no effect, since the format of {path} settles that.")
    context = replace(context, coding=Coding())
    if is_illumina:
        from bits_cli.readers.illumina.reader import read_report

        return read_report(path, options.report_columns, context), False
    return read_strings(path, context), True


def _mapped(own: pa.Table | None, described: pa.Table, name: str, yields: bool, context: Context) -> pa.Table:
    if own is None:
        if pc.all(pc.equal(described["snp"], NO_ID)).as_py():
            return described.set_column(0, "snp", numbered_markers(len(described))["snp"])
        return described
    if len(own) == len(described):
        first = own["snp"][:100].to_pylist()
        if are_numbered(own) or (are_serial(first) and not has_id(described, first).any()):
            context.journal.note(f"The matrix only numbers its markers, so {name} describes them in its own order.")
            own = own.set_column(0, "snp", described["snp"])
    if yields and own["pos"].null_count < len(own) and described["pos"].null_count < len(described):
        context.journal.note(f"The places of {name} are used, and not those of the report.")
        own = pa.table([own["snp"], *numbered_markers(len(own)).columns[1:3], *own.columns[3:]], schema=own.schema)
    return with_map(own, described, name, context.journal)


def _parse_positions(sheet: Sheet) -> pa.Table:
    """vcftools lists a chromosome and a position for each marker, and no ID."""
    return marker_table(
        (str(index), cells[0], position(cells[-1], sheet.name, line), None, None)
        for index, (line, cells) in enumerate(sheet.rows)
    )


def _label_matrix(source: Source, name: object, samples: Samples | None, markers: pa.Table | None) -> Genotypes:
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
