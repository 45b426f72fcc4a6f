"""What a costly function gave for the rows that it has met."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bits_cli.arrays import Array, Floats


def row_keys(rows: Floats) -> list[int]:
    """A hash of each row's bytes: their sum with random multipliers, which is faster than Python's own."""
    words = np.ascontiguousarray(rows).view(np.uint32)
    return np.einsum("mn,n->m", words, _multipliers(words.shape[1])).tolist()


@lru_cache(64)
def _multipliers(count: int) -> Array:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)


class RowCache:
    def __init__(self, spare: int | None = None) -> None:
        """With `spare`, it keeps only the last rows that were asked for, and so many before them."""
        self._known: dict[int, Floats] = {}
        self._spare = spare

    def has(self, row: Floats) -> bool:
        return row_keys(row[None])[0] in self._known

    def of(self, rows: Floats, function: Callable[[Floats], Floats]) -> Floats:
        known, keys = self._known, row_keys(rows)
        if absent := {key: at for at, key in enumerate(keys) if key not in known}:
            known.update(zip(absent, map(np.array, function(rows[list(absent.values())])), strict=True))
        if self._spare is not None:
            known.update({key: known.pop(key) for key in dict.fromkeys(keys)})
            for key in list(known)[: -len(keys) - self._spare]:
                del known[key]
        return np.array([known[key] for key in keys], np.float64) if keys else rows
