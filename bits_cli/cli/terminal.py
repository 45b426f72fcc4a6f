"""Messages on standard error: live progress on a terminal, a few plain lines anywhere else."""

import io
import os
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, TextIO

from bits_cli.cli.interrupts import raise_if_interrupted
from bits_cli.journal import Journal, printable, timestamped

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BETWEEN_LINES = 60


def is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def say(line: str) -> None:
    """Nobody may be listening, and that must not stop the run."""
    with suppress(OSError, AttributeError, ValueError):
        sys.stderr.write(line + "\n")
        sys.stderr.flush()


def write_output(lines: Iterable[str]) -> None:
    """A reader that has seen enough, such as `head`, is not a failure."""
    if sys.stdout is not None:
        with suppress(BrokenPipeError):
            if buffer := getattr(sys.stdout, "buffer", None):
                sys.stdout.flush()
                buffer.writelines(line.encode() for line in lines)
            else:  # As in a notebook.
                sys.stdout.writelines(lines)
            sys.stdout.flush()


class ShownJournal(Journal):
    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self.quiet = quiet
        self._bar: Progress | None = None
        self._task = ""
        self._last_line = time.monotonic()

    def announce(self, message: str) -> None:
        super().announce(message)
        if not self.quiet:
            self._show(message)

    def aside(self, message: str) -> None:
        """About the machine and not the data, so it stays out of the provenance."""
        self.lines.append(timestamped(message))
        if not self.quiet:
            self._show(message)

    def alert(self, level: str, message: str) -> None:
        super().alert(level, message)
        self._show(f"{level}: {message}")

    def _show(self, message: str) -> None:
        self.close()
        say(printable(message) if is_terminal() else timestamped(message))
        self._last_line = time.monotonic()

    def progress(self, task: str, done: int = 0, total: int | None = None) -> None:
        raise_if_interrupted()
        if self.quiet or threading.current_thread() is not threading.main_thread():
            return
        if is_terminal():
            self._draw(task, done, total)
        elif time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._show(f"{task}: {_count(done, total) or 'under way'}")

    def _draw(self, task: str, done: int, total: int | None) -> None:
        if self._bar is None or task != self._task:
            from rich import progress
            from rich.console import Console

            self.close()
            self._task = task
            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(20),
                progress.TextColumn("{task.fields[count]}"),
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.add_task(printable(task)[:40], total=total, count="")
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=total, count=_count(done, total))

    def close(self) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.stop()
            self._bar = None

    def summary(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """A table for someone who is watching."""
        if is_terminal() and not self.quiet:
            self.close()
            show_table(title, header, rows)

    def answer(self, title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        """A table for the log too, and for whoever reads standard error later."""
        lines = _render(title, header, rows, None).splitlines()
        self.lines += [timestamped(line.rstrip()) for line in lines if line.strip()]
        if not self.quiet:
            self.close()
            show_table(title, header, rows)


def _count(done: int, total: int | None) -> str:
    return f"{done:,} of {total:,}" if total else f"{done:,}" if done else ""


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], stderr: bool = True) -> None:
    text = _render(title, header, rows, sys.stderr if stderr else sys.stdout)
    lines = [line.rstrip() for line in text.rstrip().splitlines()]
    if stderr:
        say("\n".join(lines))
    else:
        write_output(f"{line}\n" for line in [*lines, ""])


def _render(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], stream: TextIO | None) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    is_watched = stream is not None and stream.isatty()
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), pad_edge=False, show_edge=False)
    body = [list(row) for row in rows]
    for position, name in enumerate(header):
        is_number = any(isinstance(row[position], int | float) for row in body)
        table.add_column(Text(name), justify="right" if is_number else "left", overflow="fold")
    for row in body:
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console(
        file=stream if is_watched else io.StringIO(), force_terminal=is_watched, width=None if is_watched else 200
    )
    with console.capture() as captured:
        console.print(Text(printable(title), "bold"))  # As the table's own, it would wrap at the table's width.
        console.print(table)
    return captured.get()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return "" if value is None else printable(", ".join(value) if isinstance(value, list) else str(value))
