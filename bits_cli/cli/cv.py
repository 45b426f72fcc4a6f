"""`bits cv`."""

from typing import Annotated

from bits_cli.cli import flags
from bits_cli.cli.groups import Texts, flag, group, split_commas
from bits_cli.cli.input_flags import input_flags
from bits_cli.cli.job import Job
from bits_cli.options import InputOptions, ModelOptions, PriorOptions, ScreenOptions

_model_flags = flags.search_model_flags("markers for loci and gblup, else none")


def cv(
    inputs: InputOptions = group(input_flags),
    prior: PriorOptions = group(flags.screen_prior_flags),
    model: ModelOptions = group(_model_flags),
    stop: flags.Stop = None,
    max_size: flags.MaxSize = None,
    methods: Annotated[
        Texts,
        flag(
            "--methods",
            "A,B",
            "Compare these methods, from bits, holp, fr, loci and gblup. Default: bits, holp and fr.",
        ),
    ] = None,
    splits: Annotated[
        int | None,
        flag(
            "--splits", "N", "Split the samples N times at random, into a training and a test set. Default: 10.", min=1
        ),
    ] = None,
    test_size: Annotated[
        float | None,
        flag("--test-size", "X", "Put this many samples, or this share of them, in each test set. Default: 0.2."),
    ] = None,
    folds: Annotated[int | None, flag("--folds", "K", "Use K folds instead of random splits.", min=2)] = None,
    seed: flags.Seed = 1,
    show: flags.Print = None,
    report: flags.Report = False,
    dry_run: flags.DryRun = False,
    run: flags.RunOptions = group(flags.run_flags),
) -> None:
    """Compare methods by how well they predict held-out samples."""
    with Job(run, show=show, report=report) as job:
        from bits_cli.results.summaries import cv_means, grouped
        from bits_cli.workflows.cv.methods import Methods
        from bits_cli.workflows.cv.run import CrossValidation
        from bits_cli.workflows.cv.splits import SplitOptions

        compared = Methods(ScreenOptions(prior, stop=stop, max_size=max_size, model=model), split_commas(methods))
        divisions = SplitOptions(splits, test_size, folds, seed)
        data = job.load(inputs, dry_run, compared.model)
        outcome = CrossValidation(data, compared, divisions, job.resources, job.journal).run(job.command)
        for trait, rows in grouped(outcome.tables["cv"].to_pylist(), "trait").items():
            job.journal.answer(f"{trait}: means over the splits", *cv_means(rows))
        job.write(outcome, ".cv.log")
