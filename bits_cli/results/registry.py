"""Every table that a command writes. Workflows, readers and the report all go by this."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from bits_cli.results import schemas


@dataclass(frozen=True)
class Table:
    schema: pa.Schema
    made_by: tuple[str, ...]  # The commands.
    is_optional: bool = False  # A finished run may lack it: it needs a flag, or an earlier release did not write it.
    later_columns: tuple[str, ...] = ()  # Files of earlier releases lack these, which then read as null.
    in_report: bool = True
    remake: str | None = None  # What an error says to run, if not just the command.

    @property
    def advice(self) -> str:
        return self.remake or self.made_by[0]


# By the middle part of the file's name. A command's first table is its main one, and the report keeps this order.
TABLES = {
    "loci": Table(
        schemas.LOCI, ("loci",), later_columns=("region", "region_start", "region_end", "is_placed", "p_heterogeneity")
    ),
    "credible": Table(schemas.CREDIBLE, ("loci",)),
    "weights": Table(schemas.WEIGHTS, ("loci",), in_report=False),
    "classes": Table(schemas.CLASSES, ("loci",)),
    "effects": Table(schemas.EFFECTS, ("loci",), is_optional=True, remake="loci --joint"),
    "ld": Table(schemas.LD, ("loci",), is_optional=True),
    "genes": Table(schemas.GENES, ("loci",), is_optional=True, remake="loci --genes"),
    "screened": Table(schemas.SCREENED, ("screen",)),
    "trace": Table(schemas.TRACE, ("screen",)),
    "proxies": Table(schemas.PROXIES, ("screen",), is_optional=True),
    "scan": Table(schemas.SCAN, ("loci", "screen"), is_optional=True, remake="loci --scan"),
    "refined": Table(schemas.REFINED, ("refine",)),
    "models": Table(schemas.MODELS, ("refine",)),
    "cv": Table(schemas.CV, ("cv",), later_columns=("auc", "log_loss")),
    "predictions": Table(schemas.PREDICTIONS, ("predict",), later_columns=("scale",), in_report=False),
    "study": Table(schemas.STUDY, ("study",), in_report=False),
    "detection": Table(schemas.DETECTION, ("study",), in_report=False),
}


def tables_of(command: str) -> dict[str, Table]:
    return {name: table for name, table in TABLES.items() if command in table.made_by}


def suffix_of(name: str) -> str:
    return f".{name}.parquet"


def path_of(prefix: str, name: str) -> Path:
    return Path(prefix + suffix_of(name))
