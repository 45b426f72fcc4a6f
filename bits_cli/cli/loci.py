"""`bits loci`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from bits_cli.cli import flags
from bits_cli.cli.groups import Texts, flag, group
from bits_cli.cli.input_flags import input_flags
from bits_cli.cli.job import Job
from bits_cli.cli.terminal import ShownJournal
from bits_cli.options import ClusterOptions, InputOptions, LociOptions, ModelOptions

if TYPE_CHECKING:
    import pyarrow as pa

    from bits_cli.results.summaries import ShownRegion

_MOST_SHOWN = 20
_MOST_CHROMOSOMES = 3
_HEADER = "region", "chr", "Mb", "lead", "prob", "effect", "p", "set"
_model_flags = flags.search_model_flags("markers")


def loci_flags(
    model: ModelOptions = group(_model_flags),
    coverage: Annotated[
        float,
        flag("--coverage", "P", "Make each credible set large enough to hold the causal marker with this probability."),
    ] = 0.95,
    lambdas: Annotated[
        Texts,
        flag(
            "--lambda",
            "EXPR",
            "Give the markers' effects one prior variance, 1/EXPR times the trait's. Default: fitted to the loci.",
        ),
    ] = None,
    expected_hits: Annotated[
        float | None, flag("--expected-hits", "K", "Expect about K causal markers. Default: fitted to the loci.")
    ] = None,
    prior_weights: flags.PriorWeights = None,
    scan: flags.Scan = False,
    loco: flags.Loco = False,
    joint: Annotated[bool, flag("--joint", None, "Find one list of loci for all the traits together.")] = False,
    genes: flags.Genes = None,
) -> LociOptions:
    model = replace(model, loco=loco, joint=joint)
    return LociOptions(tuple(lambdas or ()), expected_hits, prior_weights, coverage, model, scan, genes)


def loci(
    inputs: InputOptions = group(input_flags),
    options: LociOptions = group(loci_flags),
    show: flags.Print = None,
    report: flags.Report = False,
    dry_run: flags.DryRun = False,
    run: flags.RunOptions = group(flags.run_flags),
    resume: flags.ResumeOptions = group(flags.resume_flags),
    cluster: ClusterOptions = group(flags.cluster_flags),
    *,
    start: Callable[..., Job] = Job,
) -> None:
    """Find the loci that matter, and say how sure each is."""
    with start(run, show=show, report=report) as job:
        from bits_cli.workflows.loci.method import LociMethod
        from bits_cli.workflows.loci.run import Loci
        from bits_cli.workflows.loci.score_file import SUFFIX, score_file

        method = LociMethod(options)
        data = job.load(inputs, dry_run, method.model)
        work = Loci(data, method, job.resources, job.journal)
        work.keep_checkpoint(
            job.checkpoint(".loci-checkpoint", resume, work.fingerprints, inputs, options), resume.resume
        )
        outcome = work.run(job.command, cluster)
        _summarise(outcome.tables, data.is_joint, job.journal)
        job.write(outcome, ".loci.log", lambda: {SUFFIX: score_file(outcome.tables["weights"], job.journal)})


def _summarise(tables: dict[str, "pa.Table"], is_joint: bool, journal: ShownJournal) -> None:
    """A table for each trait, since a column of their names would not fit in 80 characters."""
    from bits_cli.results.summaries import by_region, grouped, with_nearest_genes

    rows, credible = tables["loci"].to_pylist(), tables["credible"]
    if has_genes := "genes" in tables:
        rows = with_nearest_genes(rows, tables["genes"].select(["trait", "locus", "gene_id", "name"]).to_pylist())
    kept = {id(row) for row in sorted(rows, key=lambda row: row["locus"])[:_MOST_SHOWN]}
    sets = grouped(credible.select(["trait", "locus", "chrom", "pos", "pip"]).to_pylist(), "trait")
    for trait, own in grouped((row for row in rows if id(row) in kept), "trait").items():
        lines = [line for region in by_region(own, sets[trait]) for line in _lines(region, is_joint)]
        title = f"Regions and loci of {'all the traits together' if is_joint else trait}"
        journal.answer(title, [*_HEADER, *["p equal"] * is_joint, *["nearest gene"] * has_genes], lines)
    if len(kept) < len(rows):
        journal.announce(f"These are the surest {len(kept)} of {len(rows):,} loci. The .loci.parquet file has all.")


def _lines(region: "ShownRegion", is_joint: bool) -> list[list[object]]:
    names = region.chromosomes
    chromosomes = ",".join(names[:_MOST_CHROMOSOMES]) + "+" * (len(names) > _MOST_CHROMOSOMES)
    return [
        [
            *([None] * 3 if number else [region.number, chromosomes, region.megabases]),
            row["snp"],
            *(_rounded(row[name], digits) for name, digits in (("probability", 3), ("effect", 3), ("p_value", 2))),
            row["set_size"],
            *[_rounded(row["p_heterogeneity"], 2)] * is_joint,
            *([row["gene"]] if "gene" in row else []),
        ]
        for number, row in enumerate(region.loci)
    ]


def _rounded(value: float | None, digits: int) -> float | None:
    return value and float(f"{value:.{digits}g}")
