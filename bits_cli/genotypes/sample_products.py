"""Products between samples: n × n matrices."""

from collections.abc import Callable

import numpy as np

from bits_cli.arrays import Array, Floats, Indices, aligned_empty, slices
from bits_cli.genotypes import counting
from bits_cli.genotypes.store import Store
from bits_cli.runtime.threads import blas_threads, map_threads

GRAM_BLOCK = 2048  # Markers in each BLAS product.
_PLANE_BLOCK = 64 * counting.WORD_MULTIPLE
_SAMPLES_IN_A_PASS = 16

Progress = Callable[[int, int], None]


def scaled_products(store: Store, positions: Indices, scale: Floats, progress: Progress | None = None) -> Floats:
    """ZDZᵀ over these markers, with D the squares of `scale`, which has an entry for every marker."""
    n = store.sample_count
    gram, product = np.zeros((n, n)), np.empty((n, n))
    with blas_threads(store.threads):
        for span in slices(len(positions), GRAM_BLOCK):
            block = store.columns(positions[span])
            block *= scale[positions[span], None]
            gram += np.matmul(block.T, block, out=product)
            if progress:
                progress(span.stop, len(positions))
    return gram


def count_products(store: Store, positions: Indices, progress: Progress | None = None) -> Floats:
    """The same for the values as read, up to each marker's shift. Whole numbers are counted, ten times as fast."""
    n, unit = store.sample_count, store.stats.scale / np.abs(store.stats.slope)
    spans = list(slices(len(positions), _PLANE_BLOCK))
    planes = aligned_empty((n, 2, len(spans) * counting.WORD_MULTIPLE), np.uint64)

    def to_planes(number: int) -> Indices:
        own = positions[spans[number]]
        values = store.columns(own)
        values *= unit[own, None]
        counts = np.zeros((_PLANE_BLOCK, n), dtype=np.uint8)
        counts[: len(own)] = np.clip(values, 0, 2)
        is_whole = (counts[: len(own)] == values).all(axis=1)
        counts[: len(own)][~is_whole] = 0
        by_sample = np.ascontiguousarray(counts.T)
        words = slice(number * counting.WORD_MULTIPLE, (number + 1) * counting.WORD_MULTIPLE)
        for copies in range(2):
            planes[:, copies, words] = np.packbits(by_sample > copies, axis=1).view(np.uint64)
        return own[~is_whole]

    others = np.concatenate(map_threads(store.threads, to_planes, range(len(spans))))
    gram = scaled_products(store, others, unit, progress)
    if len(others) < len(positions):
        gram += _shared_counts(planes, store.threads)
    return gram


def _shared_counts(planes: Array, threads: int) -> Floats:
    """`planes` holds each sample's carried markers, and those of which it has two copies."""
    n, _, words = planes.shape
    is_inbred = np.array_equal(planes[:, 0], planes[:, 1])
    rows = np.ascontiguousarray(planes[:, 0]) if is_inbred else planes.reshape(2 * n, words)
    each = len(rows) // n
    first_row, weights, gram = np.arange(n + 1, dtype=np.int32) * each, np.ones(len(rows)), np.zeros((n, n))

    def count(span: slice) -> None:
        others = counting.with_high_nibbles(rows[each * span.start : each * span.stop])
        samples = np.arange(span.start, span.stop)
        other_side = others, weights, np.arange(len(samples) + 1) * each
        counting.cross_planes(rows, weights, first_row[: span.stop + 1], *other_side, gram, samples, 0)

    spans = list(slices(n, _SAMPLES_IN_A_PASS))
    map_threads(threads, count, spans[::-1])
    for span in spans:
        gram[: span.start, span] = gram[span, : span.start].T
    gram *= 4 if is_inbred else 1
    return gram
