"""The fields that several commands' provenance takes from the inputs, to be unpacked into a record."""

from dataclasses import asdict
from typing import TypedDict

from bits_cli.inputs.loading import Inputs
from bits_cli.journal import Journal
from bits_cli.options import GAUSSIAN, NONE, ModelOptions
from bits_cli.results.marker_rows import chromosome_lengths
from bits_cli.results.provenance import Stamp, stamp
from bits_cli.tables.files import Fingerprint


class _Analysis(Stamp):
    inputs: list[Fingerprint]
    family: str
    case: dict[str, str]
    transform: str | None
    warnings: list[str]
    guesses: list[str]
    failed_traits: dict[str, str]


class _Structure(TypedDict):
    kinship: str
    pcs: int
    weights: str | None


class _GenomeWide(_Structure):
    covariates: list[str]
    chromosomes: dict[str, int]


class _Predictive(TypedDict):
    coding: dict[str, float] | None
    marker_count: int


def analysis(
    command: str, inputs: Inputs, journal: Journal, failures: dict[str, str], files: list[Fingerprint] | None = None
) -> _Analysis:
    """`files` are all that the run read, if those are more than the inputs."""
    said = journal.record()
    return {
        **stamp(command),
        "inputs": files or inputs.fingerprints,
        "family": inputs.family or GAUSSIAN,
        "case": inputs.cases.values,
        "transform": inputs.transform,
        "warnings": said["warnings"],
        "guesses": said["guesses"],
        "failed_traits": failures,
    }


def structure(inputs: Inputs, model: ModelOptions) -> _Structure:
    return {"kinship": model.kinship or NONE, "pcs": inputs.pcs, "weights": model.weights}


def genome_wide(inputs: Inputs, model: ModelOptions) -> _GenomeWide:
    return {
        **structure(inputs, model),
        "covariates": [covariate.name for covariate in inputs.covariates],
        "chromosomes": chromosome_lengths(inputs.genotypes.markers),
    }


def predictive(inputs: Inputs) -> _Predictive:
    coding = inputs.genotypes.source.coding
    return {"coding": asdict(coding) if coding else None, "marker_count": len(inputs.genotypes.markers)}
