"""`bits compile`."""

from contextlib import closing

from bits_cli.cli import flags
from bits_cli.cli.terminal import ShownJournal
from bits_cli.runtime.resources import detect_resources


def compile(threads: flags.Threads = None, quiet: flags.Quiet = False) -> None:
    """Compile every command for this CPU, ahead of the first run."""
    from bits_cli.workflows.compiling import compile_all

    with closing(ShownJournal(quiet)) as journal:
        compile_all(detect_resources(threads), journal)
