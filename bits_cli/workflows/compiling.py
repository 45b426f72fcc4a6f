"""`bits compile`: every kernel, for each of the argument types in `signatures.jsonl`.

A line there has a kernel's module, its name and its types. The tests fail on a signature that the file lacks.
"""

import importlib
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import as_completed
from contextlib import contextmanager
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import numpy as np
from numba import types

from bits_cli.genotypes.sources import Calls, Source
from bits_cli.journal import Journal
from bits_cli.runtime import budget
from bits_cli.runtime.compile_notice import note_compile
from bits_cli.runtime.kernel_cache import AWAITED, cached_in
from bits_cli.runtime.processes import process_pool
from bits_cli.runtime.resources import Resources

SIGNATURES = Path(__file__).with_name("signatures.jsonl")
_MOST_COUNTED = 2**14  # Samples. The products of more may not fit sixteen bits.


def _type_of(described: str | list[Any]) -> Any:
    """A list is a tuple, `int64` a number, and `uint8 2 C` an array with two dimensions, which may be `readonly`."""
    if isinstance(described, list):
        return types.BaseTuple.from_types([_type_of(part) for part in described])
    name, *array = described.split()
    number = getattr(types, name)
    return types.Array(number, int(array[0]), array[1], readonly="readonly" in array) if array else number


def _parsed(line: str) -> tuple[Any, tuple[Any, ...]]:
    module, name, described = json.loads(line)
    return getattr(importlib.import_module(f"bits_cli.{module}"), name), tuple(map(_type_of, described))


def _compile(line: str) -> tuple[bool, Path | None]:
    """Whether it was in the cache already, and the folder in which it now is."""
    kernel, signature = _parsed(line)
    was_cached = cached_in(kernel, signature) is not None
    if not was_cached:
        kernel.compile(signature)
    return was_cached, cached_in(kernel, signature)


def _likely_products(source: Source) -> str:
    """The type that a screen will keep them in, judged by a few markers. A wrong guess costs only time."""
    if not isinstance(source, Calls) or not source.marker_count or source.sample_count > _MOST_COUNTED:
        return "float64"
    some = source.values(np.linspace(0, source.marker_count - 1, 32).astype(np.int64))
    return "float64" if np.isnan(some).any() else "uint16"


@contextmanager
def sweep_compiling(resources: Resources, source: Source) -> Iterator[None]:
    """Has another process compile the slowest kernel of a screen, while this one compiles the rest."""
    lines, sweep = SIGNATURES.read_text(encoding="utf-8").splitlines(), None
    if resources.threads > 1 and resources.memory > 4 * (budget.PROGRAM + source.sample_count * source.marker_count):
        kind = _likely_products(source)
        sweep = next((line for line in lines if f'"sweep", [["{kind}' in line), None)
    if not sweep or cached_in(*_parsed(sweep)):
        yield
        return

    def wait() -> None:
        needed_next = re.compile(f'"expand_planes"|"cross_planes".*"{kind} 2 C", "int64 1 C"')
        for line in filter(needed_next.search, lines if isinstance(source, Calls) else []):
            _compile(line)
        helper.wait()

    # Not by multiprocessing, which would run a Python caller's script again.
    command = [sys.executable, "-P", "-c", f"import os, {__name__} as own; own._compile({sweep!r}); os._exit(0)"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=environment, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL) as helper:
        note_compile()
        AWAITED[signature := _parsed(sweep)[1]] = wait
        try:
            yield
        finally:
            AWAITED.pop(signature, None)
            helper.kill()


def compile_all(resources: Resources, journal: Journal) -> None:
    lines, results = SIGNATURES.read_text(encoding="utf-8").splitlines(), []
    with process_pool(max(min(resources.threads, 8, resources.memory // budget.PROGRAM - 1), 1)) as pool:
        for future in as_completed([pool.submit(_compile, line) for line in lines]):
            results.append(future.result())
            journal.progress("Compiling", len(results), len(lines))
    folders = {folder.parent for _, folder in results if folder}
    if not all(folder for _, folder in results):
        raise OSError("the compiled code could not be saved. Set NUMBA_CACHE_DIR to a folder that you can write to.")
    root = Path(os.path.commonpath(folders))
    ready = sum(was_cached for was_cached, _ in results)
    journal.announce(f"Compiled {len(lines) - ready} kernels for this CPU, and {ready} were ready. They are in {root}.")
