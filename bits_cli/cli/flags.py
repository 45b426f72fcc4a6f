"""The flags that several commands share, each defined once.

A group of flags is a function that returns its options. A command asks for a group with a default of
`group(function)`, and `with_groups` lays the group's flags out in the command's own signature.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import typer

from bits_cli import options

Options = TypeVar("Options")
Texts = list[str] | None
Paths = list[Path] | None
_SOLVER = "How the kinship is handled: exact decomposes it, iterative works at any size, and auto takes the faster."
_WEIGHTS = (
    "Let precise samples count for more: a sample's noise variance is proportional to 1/weight. Name a column of "
    f"--pheno or --covar, or write {options.REPLICATES} for the number of its rows. Default: equal weights."
)
_AUTOSOMES = "The species has N autosomes, so that --pcs leaves out the numbers that PLINK gives X, Y and MT."


@dataclass(frozen=True)
class _Group:
    build: Callable[..., Any]


def group(build: Callable[..., Options]) -> Options:
    return cast(Options, _Group(with_groups(build)))


def with_groups(command: Callable[..., Any]) -> Callable[..., Any]:
    own = inspect.signature(command).parameters
    groups = {name: entry.default.build for name, entry in own.items() if isinstance(entry.default, _Group)}
    flat = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, entry in own.items()
        for flag in (inspect.signature(groups[name]).parameters.values() if name in groups else [entry])
    ]

    @functools.wraps(command)
    def expanded(**values: Any) -> Any:
        built = {
            name: build(**{flag: values.pop(flag) for flag in inspect.signature(build).parameters})
            for name, build in groups.items()
        }
        return command(**values, **built)

    expanded.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    expanded.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return expanded


def flag(name: str, metavar: str | None, text: str, **settings: Any) -> Any:
    # Files are checked by their readers, whose messages are more useful than the parser's.
    return typer.Option(name, metavar=metavar, help=text, readable=False, **settings)


def split_commas(entries: Texts) -> tuple[str, ...]:
    return tuple(part.strip() for entry in entries or () for part in entry.split(",") if part.strip())


def genotype_flags(
    bed: Annotated[Paths, flag("--bed", "FILE", "PLINK 1 .bed, with its .bim and .fam. Repeatable.")] = None,
    bfile: Annotated[Texts, flag("--bfile", "PREFIX", "The same, by prefix. Repeatable.")] = None,
    pgen: Annotated[Paths, flag("--pgen", "FILE", "PLINK 2 .pgen, with its .pvar and .psam. Repeatable.")] = None,
    bgen: Annotated[Paths, flag("--bgen", "FILE", "BGEN 1.1 to 1.3. Repeatable.")] = None,
    sample: Annotated[Path | None, flag("--sample", "FILE", "Its .sample file. Default: the one beside it.")] = None,
    vcf: Annotated[Paths, flag("--vcf", "FILE", "VCF or BCF. Repeatable.")] = None,
    dosage: Annotated[bool, flag("--dosage", None, "Read a VCF's DS field rather than GT.")] = False,
    hapmap: Annotated[Paths, flag("--hapmap", "FILE", "HapMap text, plain or gzip. Repeatable.")] = None,
    matrix: Annotated[Path | None, flag("--matrix", "FILE", "Samples by markers: .npz, .mtx, .npy or text.")] = None,
    transpose: Annotated[bool, flag("--transpose", None, "The matrix is markers by samples.")] = False,
    samples: Annotated[Path | None, flag("--samples", "FILE", "The matrix's sample IDs: a list or a .fam.")] = None,
    markers: Annotated[Path | None, flag("--markers", "FILE", "Its marker IDs: a list, a .bim or a map.")] = None,
    coding: Annotated[
        str | None, flag("--coding", "A..B", "Its range, such as 0..2 or 0..4. Default: guessed.")
    ] = None,
    missing_genotype: Annotated[Texts, flag("--missing-genotype", "TOKEN", "Its code for a missing call.")] = None,
    report_columns: Annotated[
        Texts, flag("--report-columns", "A,B", "Of an Illumina report: AB, Top, Forward or Plus; and Sample Name.")
    ] = None,
) -> options.GenotypeOptions:
    return options.GenotypeOptions(
        bed=(*(bed or ()), *(Path(f"{prefix}.bed") for prefix in bfile or ())),
        pgen=tuple(pgen or ()),
        vcf=tuple(vcf or ()),
        hapmap=tuple(hapmap or ()),
        bgen=tuple(bgen or ()),
        sample=sample,
        matrix=matrix,
        transpose=transpose,
        samples=samples,
        markers=markers,
        dosage=dosage,
        coding=coding,
        missing_genotype=tuple(missing_genotype or ()),
        report_columns=tuple(report_columns or ()),
    )


def table_flags(
    pheno: Annotated[
        Path | None, flag("--pheno", "FILE", "Phenotypes; - is standard input. Default: the .fam.")
    ] = None,
    pheno_name: Annotated[Texts, flag("--pheno-name", "A,B", "Traits. Default: every numeric column.")] = None,
    covar: Annotated[Paths, flag("--covar", "FILE", "Covariates; text columns are categories. Repeatable.")] = None,
    covar_name: Annotated[Texts, flag("--covar-name", "A,B", "Covariates to use, from --covar or --pheno.")] = None,
    categorical: Annotated[Texts, flag("--categorical", "A,B", "Columns whose numbers are categories.")] = None,
    condition: Annotated[Texts, flag("--condition", "ID,ID", "Known markers, treated as covariates.")] = None,
    pcs: Annotated[int, flag("--pcs", "K", "Add K principal components of the markers as covariates.", min=0)] = 0,
    autosome_num: Annotated[int | None, flag("--autosome-num", "N", _AUTOSOMES, min=1)] = None,
    missing: Annotated[Texts, flag("--missing", "TOKEN", "A missing code. Repeatable. Default: -9 and -999.")] = None,
    missing_covar: Annotated[Texts, flag("--missing-covar", "TOKEN", "A missing code of the covariates only.")] = None,
    sheet: Annotated[str | None, flag("--sheet", "NAME", "A workbook's sheet. Default: the one whose IDs fit.")] = None,
    id_column: Annotated[str | None, flag("--id-column", "NAME", "The column that holds the sample IDs.")] = None,
    loose_ids: Annotated[bool, flag("--loose-ids", None, "Join IDs that differ in case or punctuation.")] = False,
    average_replicates: Annotated[bool, flag("--average-replicates", None, "Average a sample's rows.")] = False,
    adjust_for: Annotated[Texts, flag("--adjust-for", "A,B", "With it: factors, and measurements.")] = None,
    continuous: Annotated[Texts, flag("--continuous", "A,B", "Those that get a slope. Default: guessed.")] = None,
    trait_column: Annotated[str | None, flag("--trait-column", "NAME", "A long table's column of trait names.")] = None,
    value_column: Annotated[str | None, flag("--value-column", "NAME", "Its column of values.")] = None,
    transform: Annotated[str | None, flag("--transform", "NAME", "rank-normal or log, for each trait.")] = None,
) -> options.TableOptions:
    return options.TableOptions(
        pheno=pheno,
        pheno_name=tuple(pheno_name or ()),
        covar=tuple(dict.fromkeys(covar or ())),
        covar_name=tuple(covar_name or ()),
        categorical=tuple(categorical or ()),
        condition=split_commas(condition),
        missing=tuple(missing or ()),
        missing_covar=tuple(missing_covar or ()),
        sheet=sheet,
        adjust_for=split_commas(adjust_for),
        continuous=split_commas(continuous),
        trait_column=trait_column,
        value_column=value_column,
        id_column=id_column,
        loose_ids=loose_ids,
        average_replicates=average_replicates,
        pcs=pcs,
        autosome_num=autosome_num,
        transform=transform,
    )


Keep = Annotated[Path | None, flag("--keep", "FILE", "Use only these samples.")]
Remove = Annotated[Path | None, flag("--remove", "FILE", "Leave out these samples.")]


def filter_flags(
    keep: Keep = None,
    remove: Remove = None,
    extract: Annotated[Path | None, flag("--extract", "FILE", "Use only these markers.")] = None,
    exclude: Annotated[Path | None, flag("--exclude", "FILE", "Leave out these markers.")] = None,
    chromosomes: Annotated[Texts, flag("--chr", "LIST", "Use only these chromosomes, as in 1-5,X.")] = None,
    maf: Annotated[float | None, flag("--maf", "FREQ", "Least minor allele frequency.")] = None,
    mac: Annotated[int | None, flag("--mac", "N", "Least minor allele count.", min=0)] = None,
    geno: Annotated[float | None, flag("--geno", "RATE", "Highest share of missing calls for a marker.")] = None,
    dedup: Annotated[bool, flag("--dedup", None, "Keep the first of identical or mirrored markers.")] = False,
) -> options.FilterOptions:
    return options.FilterOptions(keep, remove, extract, exclude, split_commas(chromosomes), maf, geno, dedup, mac)


def input_flags(
    genotypes: options.GenotypeOptions = group(genotype_flags),
    tables: options.TableOptions = group(table_flags),
    filters: options.FilterOptions = group(filter_flags),
) -> options.InputOptions:
    return options.InputOptions(genotypes, tables, filters)


def prior_flags(lambda_default: str, w_default: str) -> Callable[..., options.PriorOptions]:
    lambda_help = f"Precision of the effects: a number, or arithmetic in n and p. Default: {lambda_default}."

    def build(
        lambdas: Annotated[Texts, flag("--lambda", "EXPR", lambda_help)] = None,
        w: Annotated[str | None, flag("--w", "EXPR", f"Prior inclusion probability. Default: {w_default}.")] = None,
        expected_hits: Annotated[float | None, flag("--expected-hits", "K", "Set w to K/p.")] = None,
    ) -> options.PriorOptions:
        return options.PriorOptions(tuple(lambdas or ()), w, expected_hits)

    return build


def model_flags(kinship_default: str) -> Callable[..., options.ModelOptions]:
    kinship_help = f"The polygenic term: markers, none, or a kinship file. Default: {kinship_default}."

    def build(
        kinship: Annotated[str | None, flag("--kinship", "SOURCE", kinship_help)] = None,
        polygenic: Annotated[float | None, flag("--polygenic", "H", "Fix its share. Default: fitted.")] = None,
        family: Annotated[str, flag("--family", "NAME", "gaussian, or binomial for cases and controls.")] = "gaussian",
        case: Annotated[
            str | None, flag("--case", "VALUE", "Which value is the case. Default: guessed, where that is safe.")
        ] = None,
        solver: Annotated[str, flag("--solver", "NAME", _SOLVER)] = options.AUTO,
        weights: Annotated[str | None, flag("--weights", "COLUMN", _WEIGHTS)] = None,
    ) -> options.ModelOptions:
        return options.ModelOptions(kinship, polygenic, family, case=case, solver=solver, weights=weights)

    return build


def search_model_flags(kinship_default: str) -> Callable[..., options.ModelOptions]:
    ranks_help = "Search for loci on normal scores: auto (if the trait is skewed or has outliers), always or never."
    plain = model_flags(kinship_default)

    def build(
        model: options.ModelOptions = group(plain),
        ranks: Annotated[str, flag("--ranks", "WHEN", ranks_help)] = options.AUTO,
    ) -> options.ModelOptions:
        return replace(model, ranks=ranks)

    return build


screen_model_flags = model_flags("none")
screen_prior_flags = prior_flags(",".join(options.DEFAULT_LAMBDAS), "0.1")

Stop = Annotated[str | None, flag("--stop", "RULE", "pp, size, ebic or largest-drop. Default: pp (size for rankings).")]
MaxSize = Annotated[int | None, flag("--max-size", "K", "Longest path. Default: n for size, else min(n, 1000).")]
PriorWeights = Annotated[Path | None, flag("--prior-weights", "FILE", "Marker IDs and prior weights.")]
Seed = Annotated[int, flag("--seed", "N", "Seed of the random numbers.", min=0)]
DryRun = Annotated[bool, flag("--dry-run", None, "Say how the inputs are understood, and stop.")]
Scan = Annotated[bool, flag("--scan", None, "Also test every marker alone.")]
Loco = Annotated[bool, flag("--loco", None, "In the scan, test each chromosome with the kinship of the others.")]
Report = Annotated[bool, flag("--report", None, "Also write the HTML page.")]
Print = Annotated[str | None, flag("--print", "table", "Also write the main table to standard output, as TSV.")]
Threads = Annotated[int | None, flag("--threads", "N", "Default: what the machine or job allows.")]
Quiet = Annotated[bool, flag("--quiet", None, "Show only warnings and errors.")]


@dataclass(frozen=True)
class RunOptions:
    out: str | None = None
    threads: int | None = None
    memory: str | None = None
    quiet: bool = False


def run_flags(
    out: Annotated[str | None, flag("--out", "PREFIX", "Prefix of the output files. Default: bits.")] = None,
    threads: Threads = None,
    memory: Annotated[str | None, flag("--memory", "SIZE", "Peak memory: 8G, 500M or MiB. Default: likewise.")] = None,
    quiet: Quiet = False,
) -> RunOptions:
    return RunOptions(out, threads, memory, quiet)


def cluster_flags(
    workers: Annotated[int | None, flag("--workers", "N", "Start a local Dask cluster of N workers.", min=1)] = None,
    scheduler: Annotated[str | None, flag("--scheduler", "ADDRESS", "A Dask scheduler, or its file.")] = None,
) -> options.ClusterOptions:
    return options.ClusterOptions(workers, scheduler)


@dataclass(frozen=True)
class ResumeOptions:
    resume: bool
    interval: float


def resume_flags(
    resume: Annotated[bool, flag("--resume", None, "Go on from an interrupted run's checkpoint.")] = False,
    checkpoint_every: Annotated[float, flag("--checkpoint-every", "SECONDS", "Time between checkpoints.", min=0)] = 5,
) -> ResumeOptions:
    return ResumeOptions(resume, checkpoint_every)
