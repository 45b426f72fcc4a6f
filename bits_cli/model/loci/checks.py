"""What is asked of the loci once they are found: how far each reaches, and whether they leave a peak unexplained."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bits_cli.arrays import Floats, Indices, joined, slices
from bits_cli.model.covariance.norms import SETTLED_AT_ONCE
from bits_cli.model.design import Column
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.loci.conditional import Conditional
from bits_cli.model.loci.effects import EffectMixture
from bits_cli.model.loci.evidence import Evidence
from bits_cli.model.loci.pool import Pool
from bits_cli.model.loci.search import Found, pool_size
from bits_cli.model.markers import MarkerBlock

REGION_R2 = 0.17  # Chosen on mice with untyped causes, of which 0.25 misses over a tenth. At 0.1, regions pass 8 Mb.
_MOST_CHECKED = 256  # Of the markers that might be unexplained; the strongest.


def outermost_linked(
    found: Found[Any], candidates: list[Indices], unbroken: Callable[[int, Indices], slice]
) -> list[Indices]:
    """For each lead, the first and the last of its candidates whose r² with it under P reaches REGION_R2.

    `unbroken` says, for a lead's number and such markers, which of them are not cut off from it by a long gap.
    """
    indices = np.unique(np.concatenate([found.indices, *candidates]))
    pool, given = found.likelihood.pool(indices, None), found.likelihood.conditionals(found.leads)
    ends = []
    for number, (lead, own) in enumerate(zip(found.leads, candidates, strict=True)):
        evidence, places = found.likelihood.evidence(pool, given(number), found.effects), np.searchsorted(indices, own)
        explained = evidence.explained_by(lead, np.sort(places))[np.argsort(np.argsort(places))]
        while len(inside := places[explained >= REGION_R2 * evidence.d[places]]):
            inside = inside[unbroken(number, indices[inside])]
            if not len(inside) or evidence.has_exact_norm[inside[[0, -1]]].all():
                break
            evidence.settle_norms(np.union1d(inside[: SETTLED_AT_ONCE // 2], inside[-SETTLED_AT_ONCE // 2 :]))
        ends.append(indices[inside[[0, -1]] if len(inside) else inside])
    return ends


@dataclass(frozen=True)
class Peaks:
    """m markers, each with its χ² alone, before and after the saddlepoint."""

    indices: Indices
    normal: Floats
    corrected: Floats


def unexplained_peaks(found: Found[Likelihood], least: float) -> Peaks:
    """The markers with a χ² above `least` alone, which keep half of it beside the loci and are in LD with no lead."""
    alone, beside = found.before.conditionals([])(None), found.likelihood.conditionals(found.leads)(None)
    effects = found.before.effect_prior(None)
    return joined(found.before.markers.visit(partial(_peaks, alone, beside, found.leads, effects, least)))


def _peaks(
    alone: Conditional,
    beside: Conditional,
    leads: list[Column],
    effects: EffectMixture,
    least: float,
    block: MarkerBlock,
) -> Peaks:
    # Exact values come last, and for few, because they may need another h or another factor of V.
    strength = np.zeros(len(block.design.norms))
    for span in slices(len(strength), pool_size(block.store.sample_count)):
        pool = Pool(block, np.arange(span.start, span.stop), None)
        strength[span] = np.where(pool.design.usable(), Evidence(pool, alone, effects).chi_squares, 0)
    pool = Pool(block, positions := np.flatnonzero(strength > least), None)
    left = Evidence(pool, beside, effects).chi_squares
    for places, _ in pool.links(leads):
        left[places] = 0
    positions = np.sort(positions[np.argsort(-left)[: min(np.count_nonzero(left > least / 2), _MOST_CHECKED)]])
    pool, every = Pool(block, positions, None), np.arange(len(positions))
    normal = []
    for given in (beside, alone):
        (evidence := Evidence(pool, given, effects)).make_exact(every)
        normal.append(evidence.tests.statistics()[0])
    is_peak = (normal[1] > least) & (normal[0] > normal[1] / 2)
    return Peaks(pool.index[is_peak], normal[1][is_peak], evidence.chi_squares[is_peak])
