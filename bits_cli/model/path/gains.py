"""The loops over all markers that a step of the path needs."""

import numpy as np

from bits_cli.arrays import Array
from bits_cli.genotypes.combining import TILE, Summands, combine_tile, tile_buffer
from bits_cli.model.priors import LEAST_LEFT, TIE
from bits_cli.runtime.jit import inlined, kernel

Fixed = tuple[Array, Array, Array]  # Each marker's log weight, its norm and its position in the input.
State = tuple[Array, Array, Array, Array, Array]  # See `Sweep`.
Steps = tuple[Array, Array, Array, Array]  # Each step's loading, RSS after it, guessed gain and marker.

POWER, HALF_DF, LOWEST, BARRED = range(4)  # What is known of each term of the posterior.
BOUND_ERROR = 1e-4  # Of the single-precision bounds, absolute and relative.
GROUP_LANES = 6  # With this many sums in registers, combining is bound by arithmetic and not by loads.

_LOG_2 = np.float32(np.log(2))
_BITS_OF_ROOT_HALF = int(np.float32(np.sqrt(0.5)).view(np.int32))


@inlined
def rough_log(value: float) -> np.float32:
    """log(value) to about 1e-5. Unlike the library's, it runs on eight values at once."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(np.int32(bits - _BITS_OF_ROOT_HALF) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    square = ratio * ratio
    series = np.float32(2) + square * (np.float32(2 / 3) + square * np.float32(2 / 5))
    return np.float32(exponent) * _LOG_2 + ratio * series


@inlined
def fit_bound(a: float, d: float, rss: float, half_df: float) -> float:
    """A bound on −(ν/2) log(1 − a² / (d · RSS)) from above, tight where that is small."""
    return half_df * a * a / max(d * rss - a * a, 1e-30 * d * rss)


@kernel
def apply_step(eta: Array, loading: float, floor: float, a: Array, d: Array) -> None:
    for marker in range(len(eta)):
        a[marker] -= loading * eta[marker]
        d[marker] = max(d[marker] - eta[marker] * eta[marker], floor)


@kernel
def bound_gains(sums: Array, fixed: Fixed, terms: Array, rss: float, out: Array, start: int, stop: int) -> None:
    """Bound each gain from above, up to `rough_log`'s error, so that few need the exact formula."""
    offset, norms, a, bounds = fixed[0][start:stop], fixed[1][start:stop], sums[0, start:stop], out[start:stop]
    for term in range(len(terms)):
        left, power, half_df = sums[1 + term, start:stop], terms[term, POWER], terms[term, HALF_DF]
        lowest, barred = terms[term, LOWEST], terms[term, BARRED]
        for marker in range(len(bounds)):
            d = max(norms[marker] + left[marker], lowest)
            before = np.float64(bounds[marker]) if term else offset[marker]
            gain = before + power * rough_log(d) + fit_bound(a[marker], d, rss, half_df)
            bounds[marker] = gain if d > barred else -np.inf


@inlined
def _is_beaten(sums: Array, fixed: Fixed, terms: Array, steps: Steps, step: int, bounds: Array, start: int) -> bool:
    """Whether, after this step, a marker of the tile might win in place of the one that was guessed."""
    rss, to_beat, chosen = steps[1][step], steps[2][step + 1], steps[3]
    own, reach = bounds[start : start + TILE], np.float32(to_beat - BOUND_ERROR * (1 + abs(to_beat)))
    contenders = np.int32(0)
    for marker in range(len(own)):
        contenders += np.int32(own[marker] >= reach)
    for marker in range(start, start + len(own) if contenders else start):
        index = fixed[2][marker]
        is_rival = bounds[marker] >= reach
        for earlier in range(step + 2 if is_rival else 0):
            is_rival &= index != chosen[earlier]
        if not is_rival:
            continue
        gain = fixed[0][marker]
        for term in range(len(terms)):
            d = max(fixed[1][marker] + sums[1 + term, marker], terms[term, LOWEST])
            left = max(1 - sums[0, marker] ** 2 / (d * rss), LEAST_LEFT)
            gain += terms[term, POWER] * np.log(d) - terms[term, HALF_DF] * np.log(left)
        if gain > to_beat + (TIE / 2 if index > chosen[step + 1] else -2 * TIE):
            return True
    return False


@kernel
def _take_steps(
    etas: Array,
    eta_start: int,
    first: int,
    last: int,
    limit: int,
    after: Array,
    fixed: Fixed,
    terms: Array,
    steps: Steps,
    bounds: Array,
    start: int,
) -> int:
    """The steps first:last on one tile. Gives the limit, which falls to the first step whose sequel is in doubt."""
    stop = min(start + TILE, len(bounds))
    for step in range(first, min(last, limit)):
        for term in range(len(terms)):
            eta = etas[(step - first) * len(terms) + term, eta_start : eta_start + stop - start]
            apply_step(eta, 0.0 if term else steps[0][step], -np.inf, after[0, start:stop], after[1 + term, start:stop])
        bound_gains(after, fixed, terms, steps[1][step], bounds, start, stop)
        if step + 1 < limit and _is_beaten(after, fixed, terms, steps, step, bounds, start):
            return step + 1
    return limit


@inlined
def _copy_tile(sums: Array, after: Array, start: int) -> None:
    for row in range(len(sums)):
        source, target = sums[row, start : start + TILE], after[row, start : start + TILE]
        for marker in range(len(source)):
            target[marker] = source[marker]


@kernel
def sweep_products(
    etas: Array, state: State, fixed: Fixed, terms: Array, steps: Steps, thread: int, first: int, last: int
) -> None:
    """Take the steps on these tiles, for as long as each is sure to be the winner. `etas` has their η."""
    sums, after, bounds, limits, done = state
    zero = 0 * first  # A literal would have the kernel compiled once more, for that value.
    for tile in range(first, last):
        limit = limits.min()
        if done[tile] != limit:
            start = tile * TILE
            _copy_tile(sums, after, start)
            limit = _take_steps(etas, start, zero, limit, limit, after, fixed, terms, steps, bounds, start)
            done[tile] = limits[thread] = limit


@kernel
def sweep_cached(
    cached: tuple[Array, Array, Array],
    own: Summands,
    extra: Summands,
    ends: Array,
    state: State,
    fixed: Fixed,
    terms: Array,
    steps: Steps,
    thread: int,
    first: int,
    last: int,
) -> None:
    """The same, with η combined from cached products. The summands have a row for each group of GROUP_LANES."""
    sums, after, bounds, limits, done = state
    etas, per_group = tile_buffer(), GROUP_LANES // len(terms)
    for tile in range(first, last):
        limit = limits.min()
        if done[tile] != limit:
            start, group = tile * TILE, 0
            _copy_tile(sums, after, start)
            while group * per_group < limit:
                step = group * per_group
                rows, lanes = ends[group], min(per_group, limit - step) * len(terms)
                summands = (own[0][group], own[1][group][:rows]), (extra[0][group], extra[1][group])
                combine_tile(cached[0], summands[0], cached[1], summands[1], cached[2], lanes, etas, start)
                limit = _take_steps(
                    etas, 0 * step, step, step + per_group, limit, after, fixed, terms, steps, bounds, start
                )
                group += 1
            done[tile] = limits[thread] = limit
