"""One set of analysed samples: its markers, covariates and kinship."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bits_cli.arrays import Floats, Indices, row_blocks
from bits_cli.cohorts import structure
from bits_cli.cohorts.hosts import BlockRequest, Host
from bits_cli.cohorts.kinship import KinshipMaker
from bits_cli.cohorts.solvers import most_formed
from bits_cli.errors import TraitError, counted, some_of
from bits_cli.genotypes.sources import Source
from bits_cli.inputs.covariates import Covariate, Encoding, encode, require_moderate
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.relatedness import GivenKinship
from bits_cli.inputs.selection import describe_drops
from bits_cli.journal import Journal
from bits_cli.model.adjustment import Adjustment
from bits_cli.model.covariance.interface import Covariance, Identity
from bits_cli.model.covariance.reweighted import Rescaling
from bits_cli.model.design import project_out
from bits_cli.model.likelihood.binomial import Binomial
from bits_cli.model.likelihood.gaussian import Gaussian
from bits_cli.model.likelihood.interface import Likelihood
from bits_cli.model.logistic.baseline import fit_baseline
from bits_cli.model.markers import Census, MarkerBlock, Markers, analysed_indices
from bits_cli.model.missingness import missing_call_components
from bits_cli.model.polygenic.components import Components
from bits_cli.model.polygenic.kinship import Kinship
from bits_cli.model.polygenic.kinship_markers import KinshipMarkers, LocalMarkers, SpreadMarkers, evenly_spaced
from bits_cli.model.twins import first_twins
from bits_cli.options import BINOMIAL, MARKERS

_PATTERN_MARKERS, _PATTERN_CELLS = 5000, 2**23  # Far more markers than groups, in some 100 MB.
_NOTHING_LEFT = 1e-20  # Of the trait's variance, once the covariates are projected out.


@dataclass(frozen=True)
class Cohort:
    rows: Indices
    markers: Markers
    p: int
    covariates: list[Covariate]  # With the principal components.
    encoding: Encoding
    adjustment: Adjustment
    components: Components | None
    kinship: Kinship | None
    covariance: Covariance  # At h = 0.
    source: Source
    selection: Indices
    maker: KinshipMaker

    @cached_property
    def missing_call_components(self) -> Floats:
        """From markers spread evenly over those that were chosen."""
        count = min(_PATTERN_MARKERS, _PATTERN_CELLS // len(self.rows), len(self.selection))
        chosen = self.selection[np.linspace(0, len(self.selection) - 1, count).astype(np.int64)]
        is_missing = np.empty((count, len(self.rows)), dtype=bool)
        for span in row_blocks(count, self.source.sample_count):
            is_missing[span] = np.isnan(self.source.values(chosen[span]))[:, self.rows]
        return missing_call_components(is_missing, self.adjustment.basis)

    def gaussian(self, trait: Floats, any_scale: bool = False) -> Gaussian:
        """The trait, adjusted and scaled to unit variance, at h = 0."""
        basis, values = self.adjustment.basis, trait[self.rows]
        if not any_scale:
            require_moderate("It", values)
        size = 2.0 ** (int(np.frexp(np.abs(values).max())[1]) - 1)  # Dividing by it is exact, and no sum overflows.
        centred = values / size - (values / size).mean()
        spread = float(np.abs(centred).max())
        y = project_out(basis, project_out(basis, centred / spread)) if spread else centred
        if y @ y <= _NOTHING_LEFT * len(y):
            raise TraitError("The covariates explain it completely. Check that it is not one of them.")
        deviation = float(np.sqrt(y @ y / (len(y) - len(basis))))
        unit = spread * deviation
        in_basis = basis @ (values / size) / unit
        return Gaussian(self.markers, basis, y / deviation, self.p, self.covariance, unit * size, in_basis=in_basis)

    def binomial(self, name: str, trait: Floats, journal: Journal) -> Binomial:
        if not np.ptp(trait[self.rows]):
            raise TraitError(
                "A training set has only cases or only controls. Use more --folds or a smaller --test-size."
            )
        baseline, direction = fit_baseline(trait[self.rows], self.adjustment.basis)
        if direction is not None:
            design = self.encoding.matrix(self.covariates, self.rows)
            sizes = np.abs(direction @ self.adjustment.transform)[1:] * design.std(axis=1)
            terms = (term for term, size in zip(self.encoding.terms, sizes, strict=True) if size > sizes.max() / 5)
            names = some_of(dict.fromkeys(self.covariates[term.covariate].name for term in terms))
            if (baseline.linear * baseline.signs > 0).all():
                raise TraitError(
                    f"The covariate {names} separates all cases from all controls. Check it, or leave it out."
                )
            journal.warn(
                f"Trait {name!r}: the covariate {names} separates some cases from the controls, as a category without "
                "cases does. A weak prior keeps its effect finite, and those samples say little about the markers."
            )
        linear = self.gaussian(trait)
        return Binomial(self.markers, linear.basis, linear.y, self.p, linear.covariance, baseline=baseline)


def open_cohort(
    inputs: Inputs,
    rows: Indices,
    traits: list[str],
    host: Host,
    journal: Journal,
    may_be_empty: bool = False,
    held_out: Indices | None = None,
) -> Cohort:
    """For traits with the same weights. `held_out` samples get principal components too, without a say in them."""
    if inputs.pcs > len(rows) - 3:
        raise TraitError(f"{len(rows):,} samples are too few for --pcs {inputs.pcs}. Use fewer.")
    request = BlockRequest(inputs.genotypes.source, rows, inputs.selection, inputs.quality)
    journal.progress("Loading the markers")
    markers = host.place(request)
    census = _take_census(inputs, markers, len(rows), may_be_empty, journal)
    covariates, components, kinship, genome = inputs.covariates, None, None, None
    is_spread = host.is_iterative and host.spreads_kinship and not inputs.reads_genome_apart
    if inputs.pcs or (inputs.kinship == MARKERS and not is_spread):
        is_at_hand = isinstance(markers, MarkerBlock) and not inputs.reads_genome_apart
        block = markers if is_at_hand else replace(request, selection=inputs.genome).build(host.allowance)
        assert isinstance(block, MarkerBlock)
        genome = block.store
    if genome and inputs.pcs:
        components = structure.find_components(inputs, rows, genome, journal)
        others = rows[:0] if held_out is None else held_out
        covariates = covariates + structure.as_covariates(components, request.source, rows, others)
    encoding, adjustment = encode(covariates, rows, journal)
    if len(rows) - len(adjustment.basis) < 2:
        raise TraitError(f"{len(rows):,} samples are too few for {len(encoding.terms):,} covariates. Use fewer.")
    journal.progress("Adjusting the markers")
    markers.adjust_for(adjustment.basis, census.largest_product)
    rescaling = Rescaling.of(inputs.weights[traits[0]][rows], adjustment.basis) if inputs.weights else None
    form = host.is_iterative, most_formed(inputs), host.allowance.threads
    maker = KinshipMaker(rows, adjustment.basis, markers, *form, journal, rescaling)
    if isinstance(inputs.kinship, GivenKinship):
        kinship = maker.make(inputs.kinship)
    elif inputs.kinship == MARKERS:
        chosen: KinshipMarkers
        if genome and not is_spread:
            chosen = LocalMarkers(genome, evenly_spaced(genome.stats.index))
        else:
            chosen = SpreadMarkers(markers, evenly_spaced(analysed_indices(markers)))
        journal.note(f"Kinship from {counted(len(chosen.stats.index), 'marker')}.")
        kinship = maker.make(chosen)
    covariance = kinship.covariance if kinship else maker.with_weights(Identity())
    if kinship or rescaling:
        markers.relate(covariance, len(traits) if inputs.is_joint else 1)
    return Cohort(
        rows,
        markers,
        census.count,
        covariates,
        encoding,
        adjustment,
        components,
        kinship,
        covariance,
        request.source,
        inputs.selection,
        maker,
    )


def build_likelihood(
    inputs: Inputs, cohort: Cohort, trait: str, journal: Journal, any_scale: bool = False
) -> Likelihood:
    """The trait in the run's family, and on its scale. Nothing after this asks which family that is."""
    values = inputs.values(trait, cohort.rows)
    return cohort.binomial(trait, values, journal) if inputs.family == BINOMIAL else cohort.gaussian(values, any_scale)


def _take_census(inputs: Inputs, markers: Markers, n: int, may_be_empty: bool, journal: Journal) -> Census:
    if inputs.dedup:
        signatures = markers.signatures()
        first, _ = first_twins(signatures.values)
        markers.discard(signatures.indices[first != np.arange(len(first))], "identical or mirrored (--dedup)")
    census = markers.census()
    drops = describe_drops(inputs.dropped_markers + census.dropped)
    if not census.count and not may_be_empty:
        raise TraitError(f"No marker is left among its {n:,} samples ({drops}). Loosen the filters.")
    journal.note(f"Among {n:,} samples: {counted(census.count, 'marker')} analysed. Skipped: {drops}.")
    if census.streamed:
        journal.note(f"{counted(census.streamed, 'marker')} do not fit in memory, and are streamed from disk.")
    return census
