"""What every command does before and after its own work."""

import shlex
import sys
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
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
    from bits_cli.inputs.sources import Sources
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
        self._check_outputs()
        self.command, self.journal = self._surroundings(options)
        self.journal.note(f"bits {__version__}: {self.command}")
        self.journal.note(self.resources.describe())
        on_next_compile(partial(self.journal.aside, _COMPILING))
        self._has_failures = False
        self._checkpoint: Checkpoint | None = None

    def _surroundings(self, options: RunOptions) -> tuple[str, ShownJournal]:
        return shlex.join(["bits", *sys.argv[1:]]), ShownJournal(options.quiet)

    def _check_outputs(self) -> None:
        self.outputs.require_writable()

    @cached_property
    def sources(self) -> "Sources":
        from bits_cli.inputs.sources import Sources

        return Sources()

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
        inputs = load_inputs(options, self.resources, self.journal, model, self.sources)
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
    ) -> "Checkpoint | None":
        from bits_cli.results.checkpoint import Checkpoint
        from bits_cli.results.progress import identity

        self._checkpoint = Checkpoint(self.outputs, stem, identity(files, *options), resume.interval, self.journal)
        return self._checkpoint

    def write(self, outcome: "Outcome", log: str, others: Callable[[], Mapping[str, Content | None]] = dict) -> None:
        """The first table is the main one. `others` gives the files that are no tables, and may warn of them."""
        from bits_cli.results.parquet import superseded, to_parquet
        from bits_cli.results.registry import suffix_of

        self._has_failures, files = bool(outcome.failures), others()
        self.journal.progress("Writing")
        tables = {suffix_of(name): to_parquet(table) for name, table in outcome.tables.items()}
        outdated = dict.fromkeys(self._checkpoint.suffixes if self._checkpoint else ())
        outdated |= dict.fromkeys(superseded(self.outputs.prefix, outcome.about.made_by))
        text = "".join(f"{line}\n" for line in self.journal.lines).encode()
        self.commit({**outdated, **files, **tables, log: text})
        self._show_table(outcome)
        outcome.tables.clear()  # The report reads them back, and a scan is large.
        if self._has_report:
            self.write_report(self.outputs.prefix)

    def _show_table(self, outcome: "Outcome") -> None:
        from bits_cli.results.text import tsv_lines

        if self._shows_table:
            write_output(tsv_lines(next(iter(outcome.tables.values()))))

    def write_report(self, prefix: str, png: bool = False, genes: Path | None = None) -> None:
        self.journal.progress("Report")
        from bits_cli.report.page import Report
        from bits_cli.report.stored import Stored
        from bits_cli.results.parquet import to_parquet
        from bits_cli.results.registry import suffix_of

        stored = Stored(prefix, has_other_genes=genes is not None)
        tables = (
            {suffix_of("genes"): to_parquet(stored.find_genes(genes, self.resources, self.journal))} if genes else {}
        )
        page = Report(stored, self.journal)
        html = page.html().encode()
        self.commit({".html": html, **tables, **(page.images if png else {})})

    def commit(self, files: Mapping[str, Content | None]) -> None:
        raise_if_interrupted()
        self.outputs.commit(files)
        written = ", ".join(sorted(suffix for suffix, content in files.items() if content is not None))
        self.journal.announce(f"Wrote {self.outputs.prefix}: {written}")
