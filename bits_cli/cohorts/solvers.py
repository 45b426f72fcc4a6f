"""Which form the covariance takes, and the memory that each needs."""

from bits_cli.genotypes.products import WIDE_LANES
from bits_cli.genotypes.sample_products import GRAM_BLOCK
from bits_cli.genotypes.sources import Calls
from bits_cli.inputs.loading import Inputs
from bits_cli.inputs.relatedness import GivenKinship
from bits_cli.model.covariance.iterative import KNOTS
from bits_cli.model.covariance.sketch import MOST_LEADING, MOST_PASSES
from bits_cli.model.covariance.solver import REMEMBERED, SOLVED_TOGETHER
from bits_cli.model.polygenic.kinship_markers import MOST_MARKERS, PART_BYTES
from bits_cli.options import BINOMIAL

# Seconds on two cores, from the benchmark panels. Only their ratios matter, and they are the same on every machine,
# so that the choice is too.
_DECOMPOSING, _LOGISTIC_FACTORS = 1e-10, 7e-10  # For each n³: once for a set of samples, and once for a trait.
_EXACT_NORM = 2.5e-11  # For each n² of a marker's xᵀPx, and about as much for its share of K.
_PRODUCT = {"calls": 2e-10, "dosages": 3e-9, "matrix": 4e-10}  # For each value, with sixteen vectors.
_SKETCHING = 70  # Products for a set of samples.
_QUICK = 6.0  # Whatever the exact form does in so many seconds is not worth approximating.
MOST_FORMED = {"calls": 4500, "dosages": 8000}


def _kind(inputs: Inputs) -> str:
    return "calls" if isinstance(inputs.genotypes.source, Calls) else "dosages"


def most_formed(inputs: Inputs) -> int:
    """The samples up to which forming K costs less than the products that it saves."""
    return min(MOST_FORMED[_kind(inputs)], len(inputs.genome))


def _forming_memory(n: int) -> int:
    return 8 * n * (2 * n + GRAM_BLOCK) + n * MOST_MARKERS // 2


def is_iterative_faster(inputs: Inputs, sizes: list[int], products: int) -> bool:
    """For sets of samples of these sizes, if a linear trait takes so many products with K."""
    traits, is_logistic = max(len(inputs.traits) / len(sizes), 1), inputs.family == BINOMIAL
    m, p = min(len(inputs.genome), MOST_MARKERS), len(inputs.selection)
    exact = iterative = 0.0
    for n in sizes:
        exact += n**3 * (_DECOMPOSING + _LOGISTIC_FACTORS * traits * is_logistic) + _EXACT_NORM * n * n * min(p, 20_000)
        if isinstance(inputs.kinship, GivenKinship):
            product = _PRODUCT["matrix"] * min(n * n, inputs.kinship.nbytes / 8)
        elif n <= most_formed(inputs):
            product = _PRODUCT["matrix"] * n * n
        else:
            product = _PRODUCT[_kind(inputs)] * n * m
        iterative += (product + 1e-6 * n) * (_SKETCHING + traits * products * (8 if is_logistic else 1))
    return exact > max(iterative, _QUICK * (1 + 2 * is_logistic))


def held_memory(inputs: Inputs, n: int, is_iterative: bool) -> int:
    """What a kinship keeps once it is made."""
    if not is_iterative:  # A logistic fit has K again, and a factor.
        return 8 * (1 + 2 * (inputs.family == BINOMIAL)) * n * n + 64 * len(inputs.genome)
    held = (4 * MOST_LEADING + 8 * REMEMBERED) * n + 4 * KNOTS * len(inputs.selection)
    if isinstance(inputs.kinship, GivenKinship):
        return held + min(inputs.kinship.nbytes, 4 * n * n)
    copied = min(PART_BYTES, n * MOST_MARKERS) * (len(inputs.genome) > MOST_MARKERS)
    return held + copied + 4 * n * n * (n <= most_formed(inputs))


def exact_memory(inputs: Inputs, n: int, method: int) -> int:
    """K with the workspace of its decomposition, which is free again by the time that the method needs its own."""
    working = held_memory(inputs, n, False) + 24 * n * n * inputs.is_loco + method
    return max(_forming_memory(n) + 8 * n * n, working) + PART_BYTES * inputs.is_loco


def iterative_memory(inputs: Inputs, n: int, method: int) -> int:
    """The leading eigenvectors, and the subspace in which they are found, or else the solver's rows and the method."""
    held = held_memory(inputs, n, True) + 4 * (2 * WIDE_LANES + 4) * len(inputs.selection)
    held += (4 * MOST_LEADING * n + PART_BYTES) * inputs.is_loco
    forming = 0
    if not isinstance(inputs.kinship, GivenKinship) and n <= most_formed(inputs):
        held, forming = held + 4 * n * n * inputs.is_loco, _forming_memory(n) + method * inputs.is_loco
    if len(inputs.genome) > MOST_MARKERS or inputs.is_loco:
        held += PART_BYTES
    return held + max(forming, n * WIDE_LANES * (4 * MOST_PASSES + 120), 80 * n * SOLVED_TOGETHER + method)
