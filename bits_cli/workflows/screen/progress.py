"""How far a screen has come, in a form that a checkpoint can hold."""

from dataclasses import dataclass, field, fields

from bits_cli.arrays import Array
from bits_cli.model.path.walk import Path, Walk
from bits_cli.results.checkpoint import State
from bits_cli.results.progress import TraitResult, restore_finished, save_finished, take_group

_PATH_ARRAYS = [entry.name for entry in fields(Path) if entry.name != "reason"]


@dataclass
class Progress:
    finished: dict[str, TraitResult] = field(default_factory=dict)
    trait: str | None = None  # The one under way, ...
    paths: list[Path] = field(default_factory=list)  # ... its finished paths, ...
    saved_walk: dict[str, Array] = field(default_factory=dict)  # ... and the next one, as a checkpoint had it.

    def begin(self, trait: str) -> None:
        if trait != self.trait:
            self.trait, self.paths, self.saved_walk = trait, [], {}

    def save(self, walk: Walk | None) -> State:
        notes, arrays = save_finished(self.finished)
        arrays |= {f"walk/{name}": array for name, array in (walk.save() if walk else {}).items()}
        for number, path in enumerate(self.paths):
            arrays |= {f"path{number}/{name}": getattr(path, name) for name in _PATH_ARRAYS}
        return notes | {"trait": self.trait, "reasons": [path.reason for path in self.paths]}, arrays

    @staticmethod
    def restore(state: State) -> "Progress":
        notes, arrays = state
        paths = [Path(**take_group(arrays, f"path{at}"), reason=reason) for at, reason in enumerate(notes["reasons"])]
        return Progress(restore_finished(state), notes["trait"], paths, take_group(arrays, "walk"))
