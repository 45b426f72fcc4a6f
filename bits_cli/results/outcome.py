"""What a workflow returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import pyarrow as pa

from bits_cli.results.provenance import KEY, Analysis, Provenance
from bits_cli.results.registry import tables_of


@dataclass(frozen=True)
class Outcome:
    tables: dict[str, pa.Table]  # By their names in the registry, the main one first.
    about: Provenance

    @classmethod
    def of(cls, about: Provenance, parts: Iterable[Mapping[str, pa.Table]]) -> Self:
        """Stacks the parts, as a rule one for each trait, and gives every table the provenance."""
        parts, metadata = list(parts), {KEY: about.to_json()}
        own, given = tables_of(about.made_by), {name for part in parts for name in part}
        if unknown := given - own.keys():
            raise KeyError(f"The registry has no table {min(unknown)!r} for bits {about.made_by}.")
        stacked = {
            name: pa.concat_tables([entry.schema.empty_table(), *(part[name] for part in parts if name in part)])
            for name, entry in own.items()
            if name in given or not entry.is_optional
        }
        return cls({name: table.replace_schema_metadata(metadata) for name, table in stacked.items()}, about)

    @property
    def failures(self) -> dict[str, str]:
        """The traits that could not be analysed, and why."""
        return self.about.failed_traits if isinstance(self.about, Analysis) else {}
