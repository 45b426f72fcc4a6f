"""What a run says of itself in each of its files: one record for each command.

A field is a key of the JSON. One that files of an earlier release lack has a default, or is `NotRequired` in an entry.
"""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any, ClassVar, NotRequired, Self, TypedDict

import pyarrow as pa

from bits_cli.options import GAUSSIAN, NONE
from bits_cli.results.schemas import FORMAT_VERSION
from bits_cli.tables.files import Fingerprint
from bits_cli.version import __version__

KEY = b"bits"  # In a table's metadata.

# A class cannot have a field named `lambda`.
_Penalty = TypedDict("_Penalty", {"lambda": float | None})


class TraitEntry(TypedDict):
    trait: str
    n: int
    p: int
    df: int


class ModelEntry(TraitEntry, _Penalty):
    model: dict[str, Any]  # Written and read by the command's `stored_model.py`.


class LociEntry(ModelEntry):
    loci: int
    h_before: float | None
    h: float | None
    prior_odds: float
    log_posterior: float
    polygenic_variance: NotRequired[float]
    residual_variance: NotRequired[float]
    h_searched: NotRequired[float | None]
    effect_scales: NotRequired[list[float]]
    effect_weights: NotRequired[list[float]]
    ranks: NotRequired[bool]
    missing_call_components: NotRequired[int]
    scan_saddlepoint: NotRequired[bool]
    unexplained: NotRequired[list[str]]
    cases: NotRequired[int]
    deflated_by: NotRequired[float]
    inflation: NotRequired[float | None]


class JointEntry(TypedDict):
    """Of a joint search. The matrices are in the order of `traits`."""

    n: int
    p: int
    loci: int
    traits: list[str]
    correlations: list[list[float | None]]  # Of the values, adjusted for the covariates.
    score_correlations: list[list[float]]
    pattern_weights: list[float]  # Equal, correlated and independent effects; then each trait alone.


class RefineEntry(ModelEntry):
    top_models: int
    w: float | None


class Digests(TypedDict, total=False):
    samples_digest: str
    values_digest: str


class ScreenedTrait(TraitEntry, Digests):
    h: NotRequired[float]
    inflation: NotRequired[float | None]


class PathPrior(_Penalty):
    lambda_expr: str
    g: float | None
    w: float | None


class PathEntry(ScreenedTrait, PathPrior):
    size: int
    stop_reason: str


class Stamp(TypedDict):
    format_version: int
    program_version: str
    command: str
    created: str
    run: str


def stamp(command: str) -> Stamp:
    """The fields of `Provenance`, for a run that ends now."""
    return Stamp(
        format_version=FORMAT_VERSION,
        program_version=__version__,
        command=command,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        run=secrets.token_hex(8),
    )


@dataclass(frozen=True, kw_only=True)
class Provenance:
    made_by: ClassVar[str]
    format_version: int
    program_version: str
    command: str
    created: str
    run: str | None = None

    def to_json(self) -> str:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return json.dumps({"made_by": self.made_by} | values, default=str, allow_nan=False)

    @classmethod
    def of(cls, table: pa.Table) -> Self:
        """The record of the command that made the table. Keys that a later release added are passed over."""
        stored = parse(table.schema.metadata)
        kind = _RECORDS[stored["made_by"]]
        about = kind(**{entry.name: stored[entry.name] for entry in fields(kind) if entry.name in stored})
        if not isinstance(about, cls):
            raise TypeError(f"A table of bits {about.made_by} has no {cls.__name__}.")
        return about


@dataclass(frozen=True, kw_only=True)
class Analysis(Provenance):
    """Of a command that analyses traits."""

    inputs: list[Fingerprint]
    family: str = GAUSSIAN
    case: dict[str, str] = field(default_factory=dict)  # By trait, the value that was analysed as 1.
    transform: str | None = None
    warnings: Sequence[str] = ()
    guesses: Sequence[str] = ()
    failed_traits: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class GenomeWide(Analysis):
    covariates: list[str]
    kinship: str = NONE
    solver: str | None = None
    pcs: int = 0
    weights: str | None = None
    loco: bool = False
    chromosomes: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Predictive(Analysis):
    """Of a command whose result `bits predict` can use."""

    coding: dict[str, float] | None
    marker_count: int
    traits: Sequence[ModelEntry]


@dataclass(frozen=True, kw_only=True)
class ScreenRun(GenomeWide):
    made_by = "screen"
    method: str
    stop: str
    model_prior: str
    genotypes: list[Fingerprint] | None = None
    paths: Sequence[PathEntry]


@dataclass(frozen=True, kw_only=True)
class LociRun(GenomeWide, Predictive):
    made_by = "loci"
    fixed: Sequence[str] = ()
    coverage: float
    traits: Sequence[LociEntry]
    joint: JointEntry | None = None
    genes: Fingerprint | None = None


@dataclass(frozen=True, kw_only=True)
class RefineRun(Predictive):
    made_by = "refine"
    screen: str | None
    screen_run: str | None = None
    seed: int
    traits: Sequence[RefineEntry]


@dataclass(frozen=True, kw_only=True)
class CvRun(Analysis):
    made_by = "cv"
    kinship: str = NONE
    solver: str | None = None
    pcs: int = 0
    weights: str | None = None
    splits: int | None
    test_size: float | None
    folds: int | None
    seed: int


@dataclass(frozen=True, kw_only=True)
class PredictRun(Provenance):
    made_by = "predict"
    inputs: list[Fingerprint]
    model: str
    level: float
    scale: str = "original"


@dataclass(frozen=True, kw_only=True)
class StudyRun(Provenance):
    made_by = "study"
    n: int
    p: int
    designs: Sequence[str]
    replicates: int
    w: str
    pmc: bool
    seed: int


_RECORDS: dict[str, type[Provenance]] = {
    kind.made_by: kind for kind in (ScreenRun, LociRun, RefineRun, CvRun, PredictRun, StudyRun)
}
# In a file from before there was `made_by`, the first of these keys tells the command.
_TELLING_KEYS = {
    "paths": "screen", "screen": "refine", "traits": "loci", "folds": "cv", "level": "predict", "designs": "study",
}  # fmt: skip


def parse(metadata: Mapping[bytes, bytes]) -> dict[str, Any]:
    """The JSON, unchecked. It always has `made_by`, which is None if there is no telling."""
    stored = json.loads(metadata[KEY])
    return {"made_by": next((command for key, command in _TELLING_KEYS.items() if key in stored), None), **stored}
