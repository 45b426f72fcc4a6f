"""The cohorts of a joint search, which are all open at once and have the same markers."""

from collections import Counter
from dataclasses import replace

import numpy as np

from bits_cli.cohorts.cohort import Cohort, open_cohort
from bits_cli.cohorts.hosts import BlockRequest, Host
from bits_cli.cohorts.trait_queue import TraitQueue
from bits_cli.genotypes.store import QualityFilter
from bits_cli.inputs.loading import Inputs
from bits_cli.journal import Journal
from bits_cli.model.markers import analysed_indices
from bits_cli.options import NONE


def held_beside_the_largest(queue: TraitQueue) -> list[int]:
    """For `Demand.held`."""
    return [0, *sorted(queue.sizes)[:-1]] if len(queue.groups) > 1 else []


def open_together(inputs: Inputs, queue: TraitQueue, host: Host, journal: Journal) -> tuple[Cohort, dict[str, Cohort]]:
    """The samples of any trait, and each trait's own. The filters go by the former, so no trait loses a marker."""
    rows, every = queue.samples, [trait for _, traits in queue.groups for trait in traits]
    is_one = len(queue.groups) == 1
    with queue.guard(every):
        bare = replace(inputs, covariates=[], pcs=0, kinship=NONE, weights={})
        panel = open_cohort(inputs if is_one else bare, rows, every, host, journal)
    if is_one:
        return panel, dict.fromkeys(every, panel)
    genome = selection = analysed_indices(panel.markers)
    if inputs.reads_genome_apart:
        request = BlockRequest(inputs.genotypes.source, rows, inputs.genome, inputs.quality)
        genome = np.array(request.build(replace(host.allowance, spare_bytes=0)).store.stats.index)
    filtered = replace(
        inputs, selection=selection, genome=genome, quality=QualityFilter(), dedup=False, dropped_markers=Counter()
    )
    cohorts: dict[str, Cohort] = {}
    for own, traits in queue.groups:
        with queue.guard(traits):
            cohorts |= dict.fromkeys(traits, open_cohort(filtered, own, traits, host, journal))
    return panel, {trait: cohorts[trait] for trait in inputs.traits if trait in cohorts}
