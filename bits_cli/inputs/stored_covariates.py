"""A model's covariates, to and from a result's provenance."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.inputs.covariates import Covariate, Encoding, Term


def describe_covariates(covariates: list[Covariate], encoding: Encoding, means: Floats) -> dict[str, Any]:
    return {
        "covariates": [{"name": entry.name, "kind": entry.kind, "alleles": entry.alleles} for entry in covariates],
        "terms": [asdict(term) for term in encoding.terms],
        "levels": encoding.levels,
        "covariate_means": means.tolist(),
    }


@dataclass(frozen=True)
class StoredCovariates:
    entries: list[dict[str, Any]]
    encoding: Encoding
    means: Floats

    @staticmethod
    def load(about: dict[str, Any]) -> "StoredCovariates":
        levels = {int(number): seen for number, seen in about["levels"].items()}
        encoding = Encoding([Term(**term) for term in about["terms"]], levels)
        return StoredCovariates(about["covariates"], encoding, np.array(about["covariate_means"]))

    def design(self, covariates: list[Covariate], rows: Indices) -> Floats:
        """The intercept and the centred terms, one in each row."""
        return np.vstack([np.ones(len(rows)), self.encoding.matrix(covariates, rows) - self.means[:, None]])
