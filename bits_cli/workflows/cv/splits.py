"""Dividing samples into training and test sets."""

from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.errors import InputError, TraitError

_DEFAULT_SPLITS = 10
_DEFAULT_TEST_SHARE = 0.2


@dataclass(frozen=True)
class SplitOptions:
    splits: int | None = None
    test_size: float | None = None
    folds: int | None = None
    seed: int = 1

    def __post_init__(self) -> None:
        if self.folds is not None and (self.splits is not None or self.test_size is not None):
            raise InputError("--folds cannot be combined with --splits or --test-size. Leave one out.")
        size = self.test_size
        if size is not None and not (0 < size < 1 or (size >= 1 and float(size).is_integer())):
            raise InputError(f"--test-size {size:g} is not possible. Give a share below 1, or a number of samples.")

    @property
    def count(self) -> int:
        return self.folds or self.splits or _DEFAULT_SPLITS

    def test_sets(self, rows: Indices, classes: Floats | None = None) -> list[Indices]:
        """Given a class for each genotyped sample, every set gets its share of each."""
        rng, size = np.random.default_rng(self.seed), self.test_size or _DEFAULT_TEST_SHARE

        def shuffled() -> Indices:
            order = rng.permutation(rows)
            return order if classes is None else _spread_evenly(order, classes[order])

        if self.folds:
            tests = np.array_split(shuffled(), self.folds)
        else:
            tests = [shuffled()[: round(size * len(rows) if size < 1 else size)] for _ in range(self.count)]
        if len(tests[-1]) < 1 or len(rows) - len(tests[0]) < 5:
            raise TraitError(f"Its {len(rows):,} samples cannot be split in this way. Change --test-size or --folds.")
        return [np.sort(test) for test in tests]


def _spread_evenly(rows: Indices, classes: Floats) -> Indices:
    places = np.empty(len(rows))
    for own in (classes == label for label in np.unique(classes)):
        places[own] = (np.arange(own.sum()) + 0.5) / own.sum()
    return rows[np.argsort(places, kind="stable")]
