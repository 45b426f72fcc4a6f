"""`bits refine`."""

from typing import Annotated

from bits_cli.cli import flags
from bits_cli.cli.groups import flag, group
from bits_cli.cli.input_flags import input_flags
from bits_cli.cli.job import Job
from bits_cli.options import InputOptions, PriorOptions

_prior_flags = flags.prior_flags("n/p^2", "sqrt(n)/p")


def refine(
    screen: Annotated[
        str | None,
        flag(
            "--from",
            "PREFIX",
            "Search only the markers of the screen with this prefix, which is also the default of --out.",
        ),
    ] = None,
    inputs: InputOptions = group(input_flags),
    prior: PriorOptions = group(_prior_flags),
    chains: Annotated[int, flag("--chains", "N", "Search with N chains, each at its own temperature.", min=1)] = 10,
    moves: Annotated[int, flag("--moves", "N", "Make N moves in each chain.", min=1)] = 50,
    seed: flags.Seed = 1,
    show: flags.Print = None,
    report: flags.Report = False,
    dry_run: flags.DryRun = False,
    run: flags.RunOptions = group(flags.run_flags),
) -> None:
    """Select among screened markers, with SVEN.

    The probabilities hold only among the screened markers, and for unrelated samples. To choose loci to follow
    up, use bits loci.
    """
    with Job(run, screen or "bits", show, report) as job:
        from bits_cli.model.refine.sven import Schedule
        from bits_cli.workflows.refine.run import RefinementPrior, RefineOptions, run_refinement

        options = RefineOptions(RefinementPrior(prior), screen, Schedule(chains, moves), seed)
        data = job.load(inputs, dry_run)
        outcome = run_refinement(data, options, job.command, job.resources, job.journal)
        header = ["trait", "snp", "chrom", "pos", "pip", "in_map", "effect"]
        top = sorted(outcome.tables["refined"].select(header).to_pylist(), key=lambda row: -row["pip"])[:15]
        job.journal.summary("Most probable markers", header, (list(row.values()) for row in top))
        job.write(outcome, ".refine.log")
