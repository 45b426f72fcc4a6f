"""What every command does before and after its own work."""

import shlex
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import typer

from bits_cli.cli.flags import ResumeOptions, RunOptions
from bits_cli.cli.interrupts import Interrupted, raise_if_interrupted
from bits_cli.cli.terminal import ShownJournal
from bits_cli.results.outputs import Content, Outputs
from bits_cli.runtime.resources import detect_resources
from bits_cli.version import __version__

if TYPE_CHECKING:
    from bits_cli.results.checkpoint import Checkpoint
    from bits_cli.results.outcome import Outcome

SOME_TRAITS_FAILED = 3


class Job:
    def __init__(self, options: RunOptions, default_prefix: str = "bits") -> None:
        self.resources = detect_resources(options.threads, options.memory)
        self.outputs = Outputs(default_prefix if options.out is None else options.out)
        self.command = shlex.join(["bits", *sys.argv[1:]])
        self.journal = ShownJournal(options.quiet)
        self.journal.note(f"bits {__version__}: {self.command}")
        self.journal.note(self.resources.describe())
        self._has_failures = False
        self._checkpoint: Checkpoint | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is Interrupted and self._checkpoint and self._checkpoint.path.exists():
            self.journal.announce(f"To go on from {self._checkpoint.path}, run the same command with --resume.")
        self.journal.close()
        if self._has_failures and error_type is None:
            raise typer.Exit(SOME_TRAITS_FAILED)

    def checkpoint(
        self, stem: str, resume: ResumeOptions, files: list[dict[str, Any]], *options: object
    ) -> "Checkpoint":
        from bits_cli.results.checkpoint import Checkpoint
        from bits_cli.results.progress import identity

        self._checkpoint = Checkpoint(self.outputs, stem, identity(files, *options), resume.interval, self.journal)
        return self._checkpoint

    def write(self, outcome: "Outcome", log: str, others: Mapping[str, Content | None] | None = None) -> None:
        from bits_cli.results.parquet import to_parquet

        self._has_failures = bool(outcome.failures)
        tables = {f".{name}.parquet": to_parquet(table) for name, table in outcome.tables.items()}
        outdated = dict.fromkeys(self._checkpoint.suffixes if self._checkpoint else ())
        text = "".join(f"{line}\n" for line in self.journal.lines).encode()
        self.commit({**outdated, **(others or {}), **tables, log: text})

    def commit(self, files: Mapping[str, Content | None]) -> None:
        raise_if_interrupted()
        self.outputs.commit(files)
        written = ", ".join(sorted(suffix for suffix, content in files.items() if content is not None))
        self.journal.announce(f"Wrote {self.outputs.prefix}: {written}")
