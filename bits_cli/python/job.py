"""A command's job for a Python caller: inputs may be objects, tables are returned, and warnings are Python's."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
import typer

from bits_cli.cli.flags import ResumeOptions, RunOptions
from bits_cli.cli.job import Job
from bits_cli.cli.terminal import ShownJournal
from bits_cli.errors import InputError
from bits_cli.inputs.python_objects import PythonObjects
from bits_cli.journal import Journal
from bits_cli.options import ARRAY
from bits_cli.python.keywords import Keywords
from bits_cli.results.checkpoint import Checkpoint
from bits_cli.results.outcome import Outcome
from bits_cli.results.outputs import Content
from bits_cli.results.registry import tables_of

_PACKAGE = str(Path(__file__).parent.parent) + os.sep


class _Warnings(ShownJournal):
    def __init__(self, quiet: bool, keywords: Keywords) -> None:
        super().__init__(quiet)
        self._keywords = keywords

    def _show(self, message: str) -> None:
        super()._show(self._keywords.translated(message))

    def alert(self, level: str, message: str) -> None:
        Journal.alert(self, level, message)
        frame, depth, outermost = inspect.currentframe(), 1, 1
        while frame:
            outermost = depth if frame.f_code.co_filename.startswith(_PACKAGE) else outermost
            frame, depth = frame.f_back, depth + 1
        warnings.warn(self._keywords.translated(message), stacklevel=outermost + 1)


class _PythonJob(Job):
    """It writes files only if it has a prefix."""

    def __init__(
        self, keywords: Keywords, objects: PythonObjects, tables: dict[str, pa.Table], run: RunOptions, **wishes: Any
    ) -> None:
        self._keywords, self._tables, self._writes = keywords, tables, run.out is not None
        super().__init__(run, **wishes)
        self.sources = objects

    def _surroundings(self, options: RunOptions) -> tuple[str, ShownJournal]:
        return f"bits_cli.{self._keywords.command.__name__}", _Warnings(options.quiet, self._keywords)

    def _check_outputs(self) -> None:
        if self._writes:
            super()._check_outputs()
        elif self._has_report:
            raise InputError("--report writes a file. Give its prefix as --out.")

    def checkpoint(
        self, stem: str, resume: ResumeOptions, files: list[dict[str, Any]], *options: object
    ) -> Checkpoint | None:
        is_possible = self._writes and not self.sources.are_in_memory
        if resume.resume and not is_possible:
            raise InputError("--resume needs --out, and all the inputs as files, to see that they have not changed.")
        return super().checkpoint(stem, resume, files, *options) if is_possible else None

    def write(self, outcome: Outcome, log: str, others: Callable[[], Mapping[str, Content | None]] = dict) -> None:
        self._tables.update(outcome.tables)
        if self._writes:
            super().write(outcome, log, others)
        else:
            self._show_table(outcome)
        self._has_failures = False  # Each has had its warning.


def run_command(keywords: Keywords, options: dict[str, Any], **objects: Any) -> dict[str, pa.Table]:
    """Gives its tables, which are empty after a dry run. `objects` are those of `PythonObjects`."""
    given = {
        name: options[name]
        for name in ("kinship", "weights")
        if not isinstance(options.get(name), str | os.PathLike | None)
    }
    tables: dict[str, pa.Table] = {}
    try:
        arguments = keywords.arguments(options | dict.fromkeys(given, ARRAY))
        sources = PythonObjects(**objects, kinship_given=given.get("kinship"), weights=given.get("weights"))
        with suppress(typer.Exit), ExitStack() as stack:
            if sources.needs_a_table(arguments["inputs"].tables, isinstance(options.get("weights"), str)):
                sources = sources.with_table_in(Path(stack.enter_context(TemporaryDirectory(prefix="bits-"))))
            arguments["inputs"] = sources.with_paths(arguments["inputs"])
            keywords.command(**arguments, start=partial(_PythonJob, keywords, sources, tables))
    except InputError as error:
        error.args = (keywords.translated(str(error)),)
        raise
    return tables or {name: entry.schema.empty_table() for name, entry in tables_of(keywords.command.__name__).items()}
