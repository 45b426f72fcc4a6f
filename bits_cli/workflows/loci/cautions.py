"""What a run finds when it checks its own result."""

from statistics import NormalDist

import numpy as np
import pyarrow as pa

from bits_cli.errors import counted, some_of
from bits_cli.journal import Journal
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.loci.checks import unexplained_peaks
from bits_cli.model.loci.search import Found
from bits_cli.model.significance import log_p_of_chi_square
from bits_cli.readers.marker_table import rows_of
from bits_cli.workflows.loci.regions import Region

_VAGUE_HERITABILITY = 0.5  # A standard error with which any h from 0 to 1 fits.


def check_heritability(trait: str, found: Found[Likelihood], journal: Journal) -> None:
    likelihood = found.likelihood
    before, after = found.before.covariance.heritability, likelihood.covariance.heritability
    if likelihood.covariance.heritability_error(likelihood.df) > _VAGUE_HERITABILITY:
        journal.warn(
            f"Trait {trait!r}: the heritability h cannot be estimated, since the kinship hardly tells relatives from "
            "others. Do not quote it. If the samples are unrelated, the loci stand; if they are related, check the "
            "kinship, or make it from markers all over the genome."
        )
    elif max(before, after) >= likelihood.highest_heritability:
        journal.warn(
            f"Trait {trait!r}: the heritability h is at its upper bound, so the model sees no noise. That is common "
            "for line means, and the loci allow for it, but do not quote h, and check the prediction intervals with "
            "held-out samples. If the values are estimated breeding values, analyse the measurements instead."
        )
    elif before == 0:
        journal.warn(
            f"Trait {trait!r}: the heritability h is at its lower bound of 0, so relatives are no more alike than "
            "others. If the trait should be heritable, check that its values and the kinship go with the right IDs."
        )


def check_peaks(trait: str, found: Found[Likelihood], markers: pa.Table, traits: int, journal: Journal) -> list[str]:
    """Gives the markers that pass Bonferroni's threshold for so many traits alone, and that no locus explains."""
    alone, level = found.before, 0.05 / found.before.p / traits
    least = NormalDist().inv_cdf(level / 2) ** 2
    peaks, given = unexplained_peaks(found, least), alone.conditionals([])(None)
    df = given.df, given.df and given.df - len(given.through_p)
    log_p = log_p_of_chi_square(peaks.corrected if alone.has_heavy_tails else peaks.normal, *df)
    if not len(order := np.argsort(log_p, kind="stable")[: np.count_nonzero(log_p < np.log(level))]):
        return []
    names, best = rows_of(markers, peaks.indices[order])["snp"].to_pylist(), order[0]
    corrected = float(np.exp(log_p_of_chi_square(peaks.corrected[best, None], *df)[0]))
    reason = (
        f"Its evidence rests on a few extreme samples, and with the tails corrected p is {corrected:.1g}. Check those "
        "samples' values and calls."
        if corrected > max(level, 10 * np.exp(log_p[best]))
        else "It may be a real locus, but among so many markers that is less probable than not."
    )
    journal.warn(
        f"Trait {trait!r}: {counted(len(names), 'marker')} that no locus explains would pass Bonferroni's threshold "
        f"alone: {some_of(names, 3)}. The first has p = {np.exp(log_p[best]):.1g}. {reason} Treat it as unconfirmed, "
        "and look at its peak with --scan --report."
    )
    return names


def check_places(trait: str, leads: list[str], regions: list[Region], journal: Journal) -> None:
    for number, (lead, region) in enumerate(zip(leads, regions, strict=True), 1):
        if not region.is_placed:
            journal.warn(
                f"Trait {trait!r}: locus {number}, led by {lead!r}, cannot be placed: {region.elsewhere:.0%} of its "
                "probability lies on other chromosomes, so its region has no span. Such markers are misplaced on "
                "the map, or are carried by one group of samples. Check their positions, and who carries them."
            )
