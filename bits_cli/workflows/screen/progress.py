"""How far a screen has come, in a form that a checkpoint can hold."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path as FilePath
from typing import Any

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Array
from bits_cli.model.path.walk import Path, Walk
from bits_cli.options import InputOptions, ScreenOptions
from bits_cli.results.checkpoint import State
from bits_cli.tables.files import Fingerprint
from bits_cli.version import __version__

_PATH_ARRAYS = [entry.name for entry in fields(Path) if entry.name != "reason"]


@dataclass(frozen=True)
class TraitResult:
    tables: dict[str, pa.Table]  # screened, trace, and perhaps proxies.
    paths: list[dict[str, Any]]  # For the provenance.


@dataclass
class Progress:
    finished: dict[str, TraitResult] = field(default_factory=dict)
    trait: str | None = None  # The one under way, ...
    paths: list[Path] = field(default_factory=list)  # ... its finished paths, ...
    saved_walk: dict[str, Array] = field(default_factory=dict)  # ... and the next one, as a checkpoint had it.

    def begin(self, trait: str) -> None:
        if trait != self.trait:
            self.trait, self.paths, self.saved_walk = trait, [], {}

    def save(self, walk: Walk | None, log: list[str]) -> State:
        arrays = {f"walk/{name}": array for name, array in (walk.save() if walk else {}).items()}
        for number, path in enumerate(self.paths):
            arrays |= {f"path{number}/{name}": getattr(path, name) for name in _PATH_ARRAYS}
        for number, result in enumerate(self.finished.values()):
            arrays |= {f"trait{number}/{name}": _serialised(table) for name, table in result.tables.items()}
        notes = {
            "finished": {trait: result.paths for trait, result in self.finished.items()},
            "trait": self.trait,
            "reasons": [path.reason for path in self.paths],
            "log": log,
        }
        return notes, arrays

    @staticmethod
    def restore(state: State) -> "Progress":
        notes, arrays = state
        groups: dict[str, dict[str, Array]] = {}
        for key in list(arrays):
            group, _, name = key.partition("/")
            groups.setdefault(group, {})[name] = arrays.pop(key)
        finished = {
            trait: TraitResult({name: _table(data) for name, data in groups[f"trait{number}"].items()}, paths)
            for number, (trait, paths) in enumerate(notes["finished"].items())
        }
        paths = [Path(**groups[f"path{number}"], reason=reason) for number, reason in enumerate(notes["reasons"])]
        return Progress(finished, notes["trait"], paths, groups.get("walk", {}))


def _serialised(table: pa.Table) -> Array:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _table(data: Array) -> pa.Table:
    return pa.ipc.open_stream(data.tobytes()).read_all()


def identity(inputs: InputOptions, screen: ScreenOptions, fingerprints: list[Fingerprint]) -> dict[str, Any]:
    """What decides the result. Threads, memory and the cluster do not, so they may change."""
    groups = inputs.genotypes, inputs.tables, inputs.filters, screen.prior, screen
    flags = {
        "--" + name.removesuffix("s" if name == "lambdas" else "").replace("_", "-"): _as_json(value)
        for group in groups
        for name, value in asdict(group).items()
        if name != "prior"
    }
    files = {f"the file {file['path']}": file for file in fingerprints}
    return {"the version of bits": __version__} | flags | files


def _as_json(value: object) -> object:
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    return str(value) if isinstance(value, FilePath) else value
