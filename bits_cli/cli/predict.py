"""`bits predict`."""

from collections.abc import Callable
from typing import Annotated

from bits_cli.cli import flags
from bits_cli.cli.groups import flag, group
from bits_cli.cli.input_flags import input_flags
from bits_cli.cli.job import Job
from bits_cli.options import InputOptions


def predict(
    model: Annotated[
        str,
        flag(
            "--model", "PREFIX", "Predict from this model: the --out of bits loci or bits refine, or its .parquet file."
        ),
    ],
    inputs: InputOptions = group(input_flags),
    level: Annotated[
        float, flag("--level", "P", "Make each interval hold the true value with this probability.")
    ] = 0.95,
    allow_absent: Annotated[
        bool,
        flag(
            "--allow-absent",
            None,
            "Go on if markers of the model are absent or unusable, and give them their mean in training.",
        ),
    ] = False,
    trust_alleles: Annotated[
        bool, flag("--trust-alleles", None, "Never correct a marker's strand by its allele frequency.")
    ] = False,
    show: flags.Print = None,
    dry_run: flags.DryRun = False,
    run: flags.RunOptions = group(flags.run_flags),
    *,
    start: Callable[..., Job] = Job,
) -> None:
    """Predict the traits of new genotypes, with intervals."""
    with start(run, show=show) as job:
        from bits_cli.results.outcome import Outcome
        from bits_cli.workflows import predict as workflow

        options = workflow.PredictOptions(model, level, allow_absent, dry_run, trust_alleles)
        outcome = workflow.predict(inputs, options, job.sources, job.command, job.resources, job.journal)
        if not isinstance(outcome, Outcome):
            job.preview(outcome)
        job.write(outcome, ".predict.log")
