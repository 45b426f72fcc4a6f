"""`bits report`."""

from typing import Annotated

import typer

from bits_cli.cli import flags
from bits_cli.cli.groups import flag
from bits_cli.cli.job import Job


def report(
    prefix: Annotated[
        str, typer.Argument(metavar="PREFIX", help="Show the results that were written with this --out.")
    ],
    png: Annotated[bool, flag("--png", None, "Also write each figure as a PNG file.")] = False,
    genes: flags.Genes = None,
    out: Annotated[
        str | None,
        flag("--out", "PREFIX", "Begin the name of the report with PREFIX. Default: the prefix of the results."),
    ] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Write one HTML file that shows the results under a prefix."""
    with Job(flags.RunOptions(out, quiet=quiet), prefix) as job:
        job.write_report(prefix, png, genes)
