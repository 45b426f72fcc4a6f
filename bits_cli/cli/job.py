"""What every command does before and after its own work."""

import shlex
import sys
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, Self

import typer

from bits_cli.cli.flags import ResumeOptions, RunOptions
from bits_cli.cli.interrupts import Interrupted, raise_if_interrupted
from bits_cli.cli.terminal import ShownJournal, write_output
from bits_cli.errors import InputError
from bits_cli.options import InputOptions, ModelOptions
from bits_cli.results.outputs import Content, Outputs
from bits_cli.runtime.compile_notice import on_next_compile
from bits_cli.runtime.resources import detect_resources
from bits_cli.version import __version__

if TYPE_CHECKING:
    import pyarrow as pa

    from bits_cli.inputs.loading import Inputs
    from bits_cli.results.checkpoint import Checkpoint
    from bits_cli.results.outcome import Outcome

SOME_TRAITS_FAILED = 3
_COMPILING = (
    "Compiling code for this CPU, which takes some seconds. Later runs reuse it, and `bits compile` does it all ahead."
)


class Job:
    def __init__(
        self, options: RunOptions, default_prefix: str = "bits", show: str | None = None, report: bool = False
    ) -> None:
        """`show` is the value of --print."""
        if show not in (None, "table"):
            raise InputError(f"--print {show!r} is not known. Write --print table.")
        self._shows_table, self._has_report = show is not None, report
        self.resources = detect_resources(options.threads, options.memory)
        self.outputs = Outputs(default_prefix if options.out is None else options.out)
        self.command = shlex.join(["bits", *sys.argv[1:]])
        self.journal = ShownJournal(options.quiet)
        self.journal.note(f"bits {__version__}: {self.command}")
        self.journal.note(self.resources.describe())
        on_next_compile(partial(self.journal.aside, _COMPILING))
        self._has_failures = False
        self._checkpoint: Checkpoint | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is Interrupted and self._checkpoint and self._checkpoint.path.exists():
            self.journal.announce(f"To go on from {self._checkpoint.path}, run the same command with --resume.")
        on_next_compile(None)
        self.journal.close()
        if self._has_failures and error_type is None:
            raise typer.Exit(SOME_TRAITS_FAILED)

    def load(self, options: InputOptions, dry_run: bool, model: ModelOptions | None = None) -> "Inputs":
        from bits_cli.cohorts.trait_queue import TraitQueue
        from bits_cli.inputs.loading import load_inputs
        from bits_cli.inputs.preview import first_rows

        self.journal.is_reading = True
        inputs = load_inputs(options, self.resources, self.journal, model)
        self.journal.is_reading = False
        if dry_run:
            queue = TraitQueue(inputs, self.journal)
            queue.report_failures()
            rows = queue.groups[0][0]
            self.preview(first_rows(inputs.genotypes, rows, inputs.traits, inputs.covariates, inputs.selection))
        return inputs

    def preview(self, rows: "pa.Table") -> NoReturn:
        """End a dry run: the log so far, and the first joined rows."""
        from bits_cli.results.text import tsv_lines

        self.journal.close()
        notes = [line.partition(" ")[2] + "\n" for line in self.journal.lines[2:] if _COMPILING not in line]
        write_output([*notes, "\nThe first joined rows, columns and markers:\n", *tsv_lines(rows)])
        raise typer.Exit

    def checkpoint(
        self, stem: str, resume: ResumeOptions, files: list[dict[str, Any]], *options: object
    ) -> "Checkpoint":
        from bits_cli.results.checkpoint import Checkpoint
        from bits_cli.results.progress import identity

        self._checkpoint = Checkpoint(self.outputs, stem, identity(files, *options), resume.interval, self.journal)
        return self._checkpoint

    def write(self, outcome: "Outcome", log: str, others: Mapping[str, Content | None] | None = None) -> None:
        """The first table is the main one."""
        from bits_cli.results.parquet import superseded, to_parquet
        from bits_cli.results.registry import suffix_of
        from bits_cli.results.text import tsv_lines

        self._has_failures = bool(outcome.failures)
        self.journal.progress("Writing")
        tables = {suffix_of(name): to_parquet(table) for name, table in outcome.tables.items()}
        outdated = dict.fromkeys(self._checkpoint.suffixes if self._checkpoint else ())
        outdated |= dict.fromkeys(superseded(self.outputs.prefix, outcome.about.made_by))
        text = "".join(f"{line}\n" for line in self.journal.lines).encode()
        self.commit({**outdated, **(others or {}), **tables, log: text})
        if self._shows_table:
            write_output(tsv_lines(next(iter(outcome.tables.values()))))
        outcome.tables.clear()  # The report reads them back, and a scan is large.
        if self._has_report:
            self.write_report(self.outputs.prefix)

    def write_report(self, prefix: str, png: bool = False) -> None:
        self.journal.progress("Report")
        from bits_cli.report.page import Report

        page = Report(prefix, self.journal)
        html = page.html().encode()
        self.commit({".html": html, **(page.images if png else {})})

    def commit(self, files: Mapping[str, Content | None]) -> None:
        raise_if_interrupted()
        self.outputs.commit(files)
        written = ", ".join(sorted(suffix for suffix, content in files.items() if content is not None))
        self.journal.announce(f"Wrote {self.outputs.prefix}: {written}")
