"""The `bits` command, and the one place where errors become messages and exit codes."""

import gc
import os
import sys
from contextlib import suppress
from typing import Annotated

import typer

from bits_cli.cli import compile, cv, interrupts, loci, predict, refine, report, screen, show, simulate, study
from bits_cli.cli.command import Command
from bits_cli.cli.groups import with_groups
from bits_cli.cli.help import Commands
from bits_cli.cli.terminal import say, write_output
from bits_cli.errors import InputError
from bits_cli.journal import printable
from bits_cli.version import __version__

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for command in (
    screen.screen,
    loci.loci,
    refine.refine,
    predict.predict,
    cv.cv,
    report.report,
    show.show,
    simulate.simulate,
    study.study,
    compile.compile,
):
    app.command(cls=Command)(with_groups(command))


def _show_version(is_asked: bool) -> None:
    if is_asked:
        write_output([f"bits {__version__}\n"])
        raise typer.Exit


@app.callback()
def bits(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Bayesian iterative screening of GWAS-scale marker data."""


def run() -> int:
    try:
        try:
            app(prog_name="bits")
        except Exception:
            interrupts.raise_if_interrupted()  # A library may have wrapped the interruption in its own error.
            raise
    except SystemExit as request:
        return request.code if isinstance(request.code, int) else 1
    except interrupts.Interrupted as interruption:
        return _fail("Interrupted.", interruption.exit_code)
    except InputError as error:
        return _fail(f"Error: {error}", 2)
    except OSError as error:
        return _fail(f"Error: {error.filename}: {error.strerror}." if error.filename else f"Error: {error}", 1)
    except MemoryError:
        return _fail("Error: out of memory. Pass --memory with what this job may really use.", 1)
    return 0


def _fail(message: str, exit_code: int) -> int:
    say(printable(message))
    return exit_code


def main() -> None:
    # Arrow's own allocator keeps freed memory, which would count against --memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # OpenBLAS's idle threads spin for 2²⁸ cycles by default, which halves the speed of jobs that share cores.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    gc.set_threshold(50_000)  # By default, searching the libraries' objects takes a tenth of a short run.
    interrupts.listen()
    exit_code = run()
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError):
            try:
                stream.flush()
            except OSError:  # Else Python would complain of the closed pipe as it exits.
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()
    sys.exit(exit_code)
