"""One trait in several environments, with known causal markers."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bits_cli.arrays import Floats, Indices
from bits_cli.genotypes.store import Store
from bits_cli.model.design import intercept_basis, project_out
from bits_cli.simulation.traits import Architecture, Trait

_KINDS = "same", "independent", "single", "same", "independent"  # Of every five causal markers.


@dataclass(frozen=True)
class Trial:
    environments: int
    genetic_correlation: float  # Of the polygenic parts of two environments, ...
    noise_correlation: float  # ... and of their noise.


def draw_trial(
    store: Store, eligible: Indices, shares: Architecture, trial: Trial, rng: Generator
) -> tuple[list[Trait], list[str]]:
    """The environments, and the kind of each causal marker. These have their share on average over the environments."""
    count, scale, centring = trial.environments, store.stats.scale, intercept_basis(store.sample_count)

    def correlated(draws: Floats, correlation: float, share: float) -> Floats:
        """From a common row, and one for each environment."""
        values = project_out(centring, np.sqrt(correlation) * draws[0] + np.sqrt(1 - correlation) * draws[1:])
        return values * np.sqrt(max(share, 0)) / np.maximum(values.std(axis=1, keepdims=True), 1e-300)

    causal = np.sort(rng.choice(eligible, shares.causal, replace=False))
    kinds, effects = rng.permutation(np.resize(_KINDS, len(causal))), rng.normal(size=(count, len(causal)))
    effects = np.where(kinds == "same", effects[0], effects)
    effects *= (kinds != "single") | (np.arange(count)[:, None] == rng.integers(count, size=len(causal)))
    major = project_out(centring, effects * scale[causal] @ store.columns(causal))
    factor = np.sqrt(shares.major / max(major.var(axis=1).mean(), 1e-300))
    noise = rng.normal(size=(count + 1, store.sample_count))
    values = factor * major + correlated(noise, trial.noise_correlation, 1 - shares.major - shares.polygenic)
    if shares.polygenic:
        draws = np.vstack([store.add_up(rng.normal(size=(1, len(scale))) * scale) for _ in range(count + 1)])
        values += correlated(draws, trial.genetic_correlation, shares.polygenic)
    return [Trait(own, causal, factor * row) for own, row in zip(values, effects, strict=True)], kinds.tolist()
