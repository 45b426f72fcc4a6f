"""The flags of the model and of the run that several commands share, each defined once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from bits_cli import options
from bits_cli.cli.groups import Texts, flag, group

_WEIGHTS = (
    "Let precise samples count for more: a sample's noise variance is proportional to 1/weight. Name a column of "
    f"--pheno or --covar, or write {options.REPLICATES} for the number of its rows. Default: equal weights."
)


def prior_flags(lambda_default: str, w_default: str) -> Callable[..., options.PriorOptions]:
    lambda_help = (
        "Shrink the effects by this λ: a number, or arithmetic in the numbers of samples (n) and of markers (p). "
        f"Default: {lambda_default}."
    )
    w_help = f"Give each marker this prior probability of an effect. Default: {w_default}."

    def build(
        lambdas: Annotated[Texts, flag("--lambda", "EXPR", lambda_help)] = None,
        w: Annotated[str | None, flag("--w", "EXPR", w_help)] = None,
        expected_hits: Annotated[
            float | None, flag("--expected-hits", "K", "Expect about K causal markers. This sets --w to K/p.")
        ] = None,
    ) -> options.PriorOptions:
        return options.PriorOptions(tuple(lambdas or ()), w, expected_hits)

    return build


def model_flags(kinship_default: str) -> Callable[..., options.ModelOptions]:
    kinship_help = (
        "Allow for relatedness by a kinship from the genotypes (markers) or from a file, or use none. "
        f"Default: {kinship_default}."
    )

    def build(
        kinship: Annotated[str | None, flag("--kinship", "SOURCE", kinship_help)] = None,
        polygenic: Annotated[
            float | None,
            flag("--polygenic", "H", "Fix the heritability that the kinship explains, from 0 to 1. Default: fitted."),
        ] = None,
        family: Annotated[
            str,
            flag(
                "--family", "NAME", "Model the traits as measurements (gaussian), or as cases and controls (binomial)."
            ),
        ] = "gaussian",
        case: Annotated[
            str | None,
            flag("--case", "VALUE", "Say which of a trait's values is the case. Default: guessed, where that is safe."),
        ] = None,
        solver: Annotated[
            str,
            flag(
                "--solver",
                "NAME",
                "Choose how to handle the kinship: exact decomposes it, iterative works at any size, and auto takes "
                "the faster.",
            ),
        ] = options.AUTO,
        weights: Annotated[str | None, flag("--weights", "COLUMN", _WEIGHTS)] = None,
    ) -> options.ModelOptions:
        return options.ModelOptions(kinship, polygenic, family, case=case, solver=solver, weights=weights)

    return build


def search_model_flags(kinship_default: str) -> Callable[..., options.ModelOptions]:
    ranks_help = "Search for loci on the trait's ranks: always, never, or auto (if it is skewed or has outliers)."
    plain = model_flags(kinship_default)

    def build(
        model: options.ModelOptions = group(plain),
        ranks: Annotated[str, flag("--ranks", "WHEN", ranks_help)] = options.AUTO,
    ) -> options.ModelOptions:
        return replace(model, ranks=ranks)

    return build


screen_model_flags = model_flags("none")
screen_prior_flags = prior_flags(",".join(options.DEFAULT_LAMBDAS), "0.1")

Stop = Annotated[
    str | None,
    flag(
        "--stop",
        "RULE",
        "End each path by this rule: pp, size, ebic or largest-drop. Default: pp, or size for sis and holp.",
    ),
]
MaxSize = Annotated[
    int | None,
    flag(
        "--max-size",
        "K",
        "End each path after K markers at most. Default: the number of samples, but at most 1,000 unless the rule"
        " is size.",
    ),
]
PriorWeights = Annotated[
    Path | None,
    flag(
        "--prior-weights",
        "FILE",
        "Multiply each marker's prior odds by its weight, from this table of marker IDs and weights.",
    ),
]
Seed = Annotated[int, flag("--seed", "N", "Start the random numbers from this seed.", min=0)]
DryRun = Annotated[bool, flag("--dry-run", None, "Say how the input files are understood, and stop.")]
Scan = Annotated[bool, flag("--scan", None, "Also test every marker alone, as in a usual GWAS.")]
Loco = Annotated[bool, flag("--loco", None, "In the scan, test each chromosome with the kinship of the others.")]
Genes = Annotated[
    Path | None, flag("--genes", "FILE", "List the genes in the region of each locus, from this GFF3 or GTF file.")
]
Report = Annotated[bool, flag("--report", None, "Also write the results as one HTML page.")]
Print = Annotated[str | None, flag("--print", "table", "Also write the main table to standard output, as TSV.")]
Threads = Annotated[
    int | None, flag("--threads", "N", "Use at most N threads. Default: what the machine or the job allows.")
]
Quiet = Annotated[bool, flag("--quiet", None, "Show only warnings and errors.")]


@dataclass(frozen=True)
class RunOptions:
    out: str | None = None
    threads: int | None = None
    memory: str | None = None
    quiet: bool = False


def run_flags(
    out: Annotated[
        str | None, flag("--out", "PREFIX", "Begin the names of the output files with PREFIX. Default: bits.")
    ] = None,
    threads: Threads = None,
    memory: Annotated[
        str | None,
        flag(
            "--memory",
            "SIZE",
            "Use at most this much memory, such as 8G or 500M. A bare number is in MiB. Default: what the machine or "
            "the job allows.",
        ),
    ] = None,
    quiet: Quiet = False,
) -> RunOptions:
    return RunOptions(out, threads, memory, quiet)


def cluster_flags(
    workers: Annotated[
        int | None, flag("--workers", "N", "Share the work among N Dask workers, started on this machine.", min=1)
    ] = None,
    scheduler: Annotated[
        str | None,
        flag(
            "--scheduler",
            "ADDRESS",
            "Share the work among the workers of this Dask scheduler, given as an address or a file.",
        ),
    ] = None,
) -> options.ClusterOptions:
    return options.ClusterOptions(workers, scheduler)


@dataclass(frozen=True)
class ResumeOptions:
    resume: bool
    interval: float


def resume_flags(
    resume: Annotated[bool, flag("--resume", None, "Go on from an interrupted run's checkpoint.")] = False,
    checkpoint_every: Annotated[
        float,
        flag(
            "--checkpoint-every", "SECONDS", "Save the progress this often, so that --resume can go on from it.", min=0
        ),
    ] = 5,
) -> ResumeOptions:
    return ResumeOptions(resume, checkpoint_every)
