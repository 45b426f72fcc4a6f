"""A refinement's predictor, to and from `OUT.refined.parquet`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from bits_cli.arrays import Floats, Mask, row_blocks
from bits_cli.cohorts.cohort import Cohort
from bits_cli.inputs.stored_covariates import StoredCovariates, describe_covariates
from bits_cli.model.search.predictor import Predictor
from bits_cli.results import schemas
from bits_cli.results.marker_rows import Described


@dataclass(frozen=True)
class StoredModel:
    markers: list[dict[str, Any]]  # Their rows of the table.
    mean: Floats
    slope: Floats
    predictor: Predictor
    covariates: StoredCovariates
    transform: Floats
    trait_baseline: Floats
    unit: float

    def predict(self, values: Callable[[slice], Floats], design: Floats) -> tuple[Floats, Floats]:
        """Each sample's prediction and its standard deviation. `values` gives rows of the model's markers."""
        basis, markers = self.transform @ design, values(slice(None))
        mean, variance = np.empty((2, design.shape[1]))
        for span in row_blocks(len(mean), len(markers)):
            x = np.nan_to_num((markers[:, span] - self.mean[:, None]) * self.slope[:, None])
            mean[span], variance[span] = self.predictor.predict(x, basis[:, span])
        return self.trait_baseline @ basis + self.unit * mean, self.unit * np.sqrt(variance)

    def memory(self, samples: int) -> int:
        return 17 * samples * len(self.markers)


def predictor_column(predictor: Predictor, is_used: Mask, described: Described) -> pa.Array:
    entries: list[dict[str, Any] | None] = [None] * len(is_used)
    for row, group, share in zip(np.flatnonzero(is_used), predictor.group, predictor.share, strict=True):
        entries[row] = {
            "mean": described.mean[row],
            "slope": described.slope[row],
            "group": group,
            "share": share,
            "effect": predictor.effects[group],
            "baseline": predictor.baseline[group],
            "own_moment": predictor.own_moments[group],
            "core_moments": predictor.core_moments[group],
            "spread_moment": predictor.spread_moments[group],
        }
    return pa.array(entries, schemas.PREDICTOR)


def describe_model(predictor: Predictor, cohort: Cohort, trait: Floats, unit: float) -> dict[str, Any]:
    """The parts that belong to no marker, for the file's metadata."""
    return {
        "core": predictor.core.tolist(),
        "noise": predictor.noise,
        "unit": unit,
        **describe_covariates(cohort.covariates, cohort.encoding, cohort.adjustment.means),
        "transform": cohort.adjustment.transform.tolist(),
        "trait_baseline": (cohort.adjustment.basis @ trait[cohort.rows]).tolist(),
    }


def load_model(refined: pa.Table, about: dict[str, Any]) -> StoredModel:
    """`refined` has one trait's rows, and `about` is what `describe_model` gave."""
    used = refined.filter(refined["predictor"].is_valid())
    entries = used["predictor"].combine_chunks()
    group = entries.field("group").to_numpy()
    by_group = entries.take(np.unique(group, return_index=True)[1])

    def matrix(name: str, width: int) -> Floats:
        return by_group.field(name).flatten().to_numpy().reshape(len(by_group), width)

    predictor = Predictor(
        group,
        entries.field("share").to_numpy(),
        by_group.field("effect").to_numpy(),
        matrix("baseline", len(about["transform"])),
        by_group.field("own_moment").to_numpy(),
        matrix("core_moments", len(about["core"])),
        by_group.field("spread_moment").to_numpy(),
        np.array(about["core"], dtype=np.int64),
        about["noise"],
    )
    return StoredModel(
        used.drop_columns("predictor").to_pylist(),
        entries.field("mean").to_numpy(),
        entries.field("slope").to_numpy(),
        predictor,
        StoredCovariates.load(about),
        np.array(about["transform"]),
        np.array(about["trait_baseline"]),
        about["unit"],
    )
