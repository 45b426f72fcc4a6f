"""`bits show`."""

from pathlib import Path
from typing import Annotated

import typer

from bits_cli.cli.terminal import write_output


def show(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Print this .parquet file, which bits wrote.", readable=False)
    ],
) -> None:
    """Print a stored table as TSV."""
    from bits_cli.results.parquet import read_stored
    from bits_cli.results.text import tsv_lines

    write_output(tsv_lines(read_stored(file)))
