"""What a workflow returns."""

from dataclasses import dataclass, field

import pyarrow as pa


@dataclass(frozen=True)
class Outcome:
    tables: dict[str, pa.Table]  # By the middle part of each file's name.
    failures: dict[str, str] = field(default_factory=dict)  # The traits that could not be analysed, and why.
