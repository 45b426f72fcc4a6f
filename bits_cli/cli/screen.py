"""`bits screen`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from bits_cli.cli import flags
from bits_cli.cli.groups import flag, group
from bits_cli.cli.input_flags import input_flags
from bits_cli.cli.job import Job
from bits_cli.cli.terminal import ShownJournal, write_output
from bits_cli.errors import InputError
from bits_cli.options import ClusterOptions, InputOptions, ModelOptions, PriorOptions, ScreenOptions

if TYPE_CHECKING:
    import pyarrow as pa

_TOP_MARKERS = 10
_MOST_PATHS = 30


def screen_flags(
    prior: PriorOptions = group(flags.screen_prior_flags),
    stop: flags.Stop = None,
    max_size: flags.MaxSize = None,
    method: Annotated[
        str, flag("--method", "NAME", "Choose markers by this method: bits, fr (forward regression), sis or holp.")
    ] = "bits",
    model_prior: Annotated[
        str,
        flag("--model-prior", "SPEC", "Use this prior on the set of markers: bernoulli, beta-binomial:A,B or dpp:D."),
    ] = "bernoulli",
    g: Annotated[
        str | None, flag("--g", "EXPR", "Use Zellner's prior on the effects with this g, in place of --lambda.")
    ] = None,
    prior_weights: flags.PriorWeights = None,
    proxies: Annotated[
        float | None, flag("--proxies", "R2", "Also list the markers that have at least this r² with a screened one.")
    ] = None,
    model: ModelOptions = group(flags.screen_model_flags),
    scan: flags.Scan = False,
    loco: flags.Loco = False,
) -> ScreenOptions:
    model = replace(model, loco=loco)
    return ScreenOptions(prior, method, stop, max_size, model_prior, g, prior_weights, proxies, model, scan)


def screen(
    inputs: InputOptions = group(input_flags),
    options: ScreenOptions = group(screen_flags),
    show: Annotated[
        str | None,
        flag(
            "--print",
            "snps|table",
            "Also write the screened markers to standard output, as IDs (snps) or as TSV (table).",
        ),
    ] = None,
    report: flags.Report = False,
    dry_run: flags.DryRun = False,
    run: flags.RunOptions = group(flags.run_flags),
    resume: flags.ResumeOptions = group(flags.resume_flags),
    cluster: ClusterOptions = group(flags.cluster_flags),
    *,
    start: Callable[..., Job] = Job,
) -> None:
    """Shorten the markers to a list that misses little."""
    if show not in (None, "snps", "table"):
        raise InputError(f"--print {show!r} is not known. Choose from snps, table.")
    with start(run, show=None if show == "snps" else show, report=report) as job:
        if cluster.workers and not dry_run:
            from bits_cli.runtime.processes import prepare_workers

            prepare_workers()
        from bits_cli.results.text import snp_lines, warn_of_changed_names
        from bits_cli.workflows.screen.method import Method
        from bits_cli.workflows.screen.run import Screen

        method = Method(options)
        data = job.load(inputs, dry_run, method.model)
        work = Screen(data, method, job.resources, job.journal)
        work.keep_checkpoint(job.checkpoint(".checkpoint", resume, work.fingerprints, inputs, options), resume.resume)
        outcome = work.run(job.command, cluster)
        screened = outcome.tables["screened"]
        _summarise(screened, job.journal)

        def snplist() -> dict[str, bytes]:
            warn_of_changed_names([screened["snp"]], ".snplist", job.journal)
            return {".snplist": "".join(snp_lines(screened)).encode()}

        job.write(outcome, ".log", snplist)
        if show == "snps":
            write_output(snp_lines(screened))


def _summarise(screened: "pa.Table", journal: ShownJournal) -> None:
    from bits_cli.results.provenance import ScreenRun

    header = ["trait", "snp", "chrom", "pos", "best_step", "lambdas"]
    top = sorted(screened.select(header).to_pylist(), key=lambda row: row["best_step"])[:_TOP_MARKERS]
    journal.summary(f"Top markers, of {len(screened):,} screened", header, (list(row.values()) for row in top))
    header = ["trait", "lambda_expr", "lambda", "size", "stop_reason"]
    paths: list[dict[str, object]] = [dict(path) for path in ScreenRun.of(screened).paths]
    title = "Paths" if len(paths) <= _MOST_PATHS else f"The first {_MOST_PATHS} of {len(paths):,} paths"
    journal.summary(title, header, ([path[name] for name in header] for path in paths[:_MOST_PATHS]))
