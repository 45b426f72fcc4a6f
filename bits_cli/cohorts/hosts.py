"""Where a cohort's markers live, and the memory that they may take."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bits_cli.arrays import Indices
from bits_cli.cohorts.solvers import exact_memory, held_memory, is_iterative_faster, iterative_memory
from bits_cli.errors import counted
from bits_cli.genotypes.dense import DenseStore, build_dense_store
from bits_cli.genotypes.packed import build_packed_store
from bits_cli.genotypes.products import LANES
from bits_cli.genotypes.sources import Calls, Dosages, RealValues, Source
from bits_cli.genotypes.sparse import build_sparse_store
from bits_cli.genotypes.store import Allowance, QualityFilter, Store
from bits_cli.inputs.covariates import CATEGORICAL
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.relatedness import GivenKinship
from bits_cli.journal import Journal
from bits_cli.model.markers import MarkerBlock, Markers
from bits_cli.model.path.leaders import Lookahead
from bits_cli.model.polygenic.components import components_memory
from bits_cli.options import AUTO, EXACT, ITERATIVE, NONE
from bits_cli.runtime import budget
from bits_cli.runtime.resources import Resources, format_size

_WORTH_SAVING = 2**27  # For less, a run is refused with the amount, so that memory seldom changes the solver.


@dataclass(frozen=True)
class BlockRequest:
    source: Source
    rows: Indices
    selection: Indices
    quality: QualityFilter

    def build(self, allowance: Allowance) -> MarkerBlock:
        arguments = self.rows, self.selection, self.quality, allowance
        store: Store
        if isinstance(self.source, Calls):
            store, dropped = build_packed_store(self.source, *arguments)
        elif isinstance(self.source, RealValues) and self.source.is_sparse:
            store, dropped = build_sparse_store(self.source, *arguments)
        else:
            store, dropped = build_dense_store(self.source, *arguments)
        return MarkerBlock(store, dropped, allowance.spare_bytes)


class Host(Protocol):
    """Where the markers live."""

    allowance: Allowance  # For a block in this process.
    is_iterative: bool  # The form of the covariance.
    spreads_kinship: bool  # Whether its blocks share the products with K.

    def place(self, request: BlockRequest) -> Markers: ...


@dataclass(frozen=True)
class Demand:
    """The memory that a method needs beyond the markers' own."""

    size: int
    purpose: str
    advice: str = ""
    on_workers: int = 0
    has_paths: bool = False  # Their state lives in the blocks, which then cannot also serve the products with K.
    products: int = 150  # With K, that a linear trait takes in the iterative form.
    held: Sequence[int] = ()  # The sizes of further cohorts that are open at the same time; 0 for one without K.


def with_structure(demand: Demand, inputs: Inputs, n: int, is_iterative: bool) -> Demand:
    """The method's demand, plus that of the principal components and of K, in every cohort that is open."""
    p, each = len(inputs.genome), budget.HELD_MARKER * len(inputs.selection) * (1 + inputs.reads_genome_apart)
    held = sum(each + (held_memory(inputs, own, is_iterative) if inputs.kinship != NONE else 0) for own in demand.held)
    demand = _with_one_structure(demand, inputs, n, is_iterative)
    return replace(
        demand, size=demand.size + held + 16 * p * inputs.pcs * len(demand.held), on_workers=demand.on_workers + held
    )


def _with_one_structure(demand: Demand, inputs: Inputs, n: int, is_iterative: bool) -> Demand:
    p = len(inputs.genome)
    size = components_memory(n, p, inputs.pcs) if inputs.pcs else 0
    if inputs.kinship == NONE:
        return replace(demand, size=demand.size + size + budget.SCIPY * bool(size))
    besides = (
        budget.SCIPY + 16 * p * inputs.pcs + (inputs.kinship.nbytes if isinstance(inputs.kinship, GivenKinship) else 0)
    )
    if is_iterative:
        size = besides + max(size, iterative_memory(inputs, n, demand.size))
        return replace(demand, size=size, on_workers=iterative_memory(inputs, n, 0) + budget.SCIPY)
    size = besides + max(size, exact_memory(inputs, n, demand.size))
    purpose = f"The kinship of {n:,} samples, with its {n:,} × {n:,} matrices,"
    advice = ", or use --solver iterative, which works at any n" if inputs.solver == EXACT else ""
    return Demand(size, purpose, advice, 16 * n * n + budget.SCIPY, held=demand.held)


def choose_solver(inputs: Inputs, sizes: list[int], demand: Demand, room: int, journal: Journal) -> bool:
    """Whether it is the iterative one. `room` is the memory for the method and the kinship."""
    if inputs.kinship == NONE:
        return False
    is_iterative, why = inputs.solver == ITERATIVE, "--solver says so"
    if inputs.solver == AUTO:
        is_iterative = is_iterative_faster(inputs, sizes, demand.products)
        why = "it is faster" if is_iterative else "it is quick enough"
        exact, iterative = (with_structure(demand, inputs, max(sizes), own).size for own in (False, True))
        if not is_iterative and room < exact and exact - iterative > _WORTH_SAVING:
            is_iterative, why = True, "the exact one does not fit in memory"
    journal.note(f"The solver is {ITERATIVE if is_iterative else EXACT}, since {why}.")
    return is_iterative


def base_memory(inputs: Inputs, markers_here: int, largest_n: int) -> int:
    genotypes, source = inputs.genotypes, inputs.genotypes.source
    markers_here += len(inputs.genome) * inputs.reads_genome_apart
    columns = sum(len(set(covariate.values)) if covariate.kind == CATEGORICAL else 1 for covariate in inputs.covariates)
    size = budget.working_memory(source.sample_count, markers_here, 1) + source.resident_bytes
    size += int(1.3 * genotypes.markers.nbytes) + 8 * len(inputs.selection)
    size += source.sample_count * (
        budget.TABLE_CELL * (len(inputs.traits) + len(inputs.covariates)) + 32 * (columns + inputs.pcs)
    )
    if isinstance(source, RealValues) and source.is_sparse:  # The analysed samples' copy, which cannot be streamed.
        size += 12 * source.matrix.size
    size += markers_here * extra_marker_bytes(source)
    leaders = Lookahead().count(markers_here, source.sample_count)
    return size + int(leaders * largest_n * value_bytes(source))


def result_memory(inputs: Inputs, rows: int, row_bytes: int) -> int:
    """For a table with so many rows for each trait, each with the names of its marker and its trait."""
    labels = inputs.genotypes.markers.nbytes / max(len(inputs.genotypes.markers), 1)
    return int(budget.RESULT_COPIES * rows * sum(row_bytes + labels + len(trait.encode()) for trait in inputs.traits))


def extra_marker_bytes(source: Source) -> int:
    """For the η of a wider pass than hard calls need."""
    return 0 if isinstance(source, Calls) else 8 * (DenseStore.lanes - LANES)


def value_bytes(source: Source) -> float:
    """The most that a store takes for a value."""
    if isinstance(source, Calls):
        return 3 / 8
    return np.dtype(source.dtype).itemsize if isinstance(source, Dosages) else 8


class ThisProcess:
    spreads_kinship = False

    def __init__(
        self, inputs: Inputs, cohort_sizes: list[int], demand: Demand, resources: Resources, journal: Journal
    ) -> None:
        source, base = inputs.genotypes.source, base_memory(inputs, len(inputs.selection), max(cohort_sizes))
        self.is_iterative = choose_solver(inputs, cohort_sizes, demand, resources.memory - base, journal)
        demand = with_structure(demand, inputs, max(cohort_sizes), self.is_iterative)
        needed = base + demand.size
        resources.require(needed, demand.purpose, demand.advice)
        spare = resources.memory - needed
        threads = min(resources.threads, 1 + spare // budget.THREAD_BUFFERS)
        if threads < resources.threads:
            journal.note(f"The memory allows only {counted(threads, 'thread')}.")
        spare -= (threads - 1) * budget.THREAD_BUFFERS
        # With room for the file and its bit planes, every set of samples is served from one read.
        is_on_disk = isinstance(source, Calls) and source.memory is None
        is_mostly_wanted = 2 * len(inputs.selection) > source.marker_count
        self._loads = len(cohort_sizes) > 1 and is_on_disk and is_mostly_wanted
        if self._loads and isinstance(source, Calls):
            self._loads = spare > 3 * source.size_bytes
            spare -= source.size_bytes * self._loads
        self.allowance = Allowance(threads, spare // (1 + inputs.reads_genome_apart) // (1 + len(demand.held)))
        journal.note(f"Memory: {format_size(needed)} to work in; up to {format_size(spare)} for genotypes and cache.")

    def place(self, request: BlockRequest) -> MarkerBlock:
        if self._loads and isinstance(request.source, Calls) and request.source.memory is None:
            request.source.load()
        return request.build(self.allowance)
