"""`bits compile`: every kernel, for each of the argument types in `signatures.jsonl`.

A line there has a kernel's module, its name and its types. The tests fail on a signature that the file lacks.
"""

import importlib
import json
import os
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

from numba import types

from bits_cli.journal import Journal
from bits_cli.runtime import budget
from bits_cli.runtime.kernel_cache import cached_in
from bits_cli.runtime.processes import process_pool
from bits_cli.runtime.resources import Resources

SIGNATURES = Path(__file__).with_name("signatures.jsonl")


def _type_of(described: str | list[Any]) -> Any:
    """A list is a tuple, `int64` a number, and `uint8 2 C` an array with two dimensions, which may be `readonly`."""
    if isinstance(described, list):
        return types.BaseTuple.from_types([_type_of(part) for part in described])
    name, *array = described.split()
    number = getattr(types, name)
    return types.Array(number, int(array[0]), array[1], readonly="readonly" in array) if array else number


def _compile(line: str) -> tuple[bool, Path | None]:
    """Whether it was in the cache already, and the folder in which it now is."""
    module, name, described = json.loads(line)
    kernel, signature = getattr(importlib.import_module(f"bits_cli.{module}"), name), tuple(map(_type_of, described))
    was_cached = cached_in(kernel, signature) is not None
    if not was_cached:
        kernel.compile(signature)
    return was_cached, cached_in(kernel, signature)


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
