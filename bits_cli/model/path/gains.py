"""The loops over all markers that a step of the path needs."""

from math import log
from typing import Any

import numpy as np

from bits_cli.arrays import Array
from bits_cli.genotypes.combining import GROUP, STRIDE, TILE, TILE_SUMS, Summands, combine_tile
from bits_cli.model.priors import TIE
from bits_cli.model.ridge import LEAST_LEFT
from bits_cli.runtime.jit import inlined, kernel
from bits_cli.runtime.pointers import copy, on_stack, pointer

Fixed = tuple[Array, Array, Array]  # Each marker's log weight, its norm and its position in the input.
State = tuple[Array, Array, Array, Array, Array]  # See `Sweep`.

LOADING, RSS, GAIN, MARKER = range(4)  # What is known of each step: the RSS is that after it, and the gain a guess.
POWER, HALF_DF, LOWEST, BARRED = range(4)  # What is known of each term of the posterior.
BOUND_ERROR = 1e-4  # Of the single-precision bounds, absolute and relative.

_PROBE_EVERY = 16  # Tiles. Rivals lie in runs, so a few tiles find most doubts before the rest are swept in vain.
_BITS_ERROR = 0.06  # The most that log(1 + m) exceeds m·log 2, for a mantissa m.
LOG_2 = np.float32(np.log(2))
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
    return np.float32(exponent) * LOG_2 + ratio * series


@inlined
def fit_bound(a: float, d: float, rss: float, half_df: float) -> float:
    """A bound on −(ν/2) log(1 − a² / (d · RSS)) from above, tight where that is small."""
    return half_df * a * a / max(d * rss - a * a, 1e-30 * d * rss)


@kernel
def apply_step(eta: Array, loading: float, floor: float, a: Array, d: Array) -> None:
    for marker in range(len(eta)):
        a[marker] -= loading * eta[marker]
        d[marker] = max(d[marker] - eta[marker] * eta[marker], floor)


@inlined
def _bound_tile(
    a: Any, left: Any, offset: Any, norms: Any, term: Any, rss: float, bounds: Any, size: int, is_first: bool
) -> None:
    """One term's part of a bound on each gain from above, up to `rough_log`'s error."""
    power, half_df, lowest, barred = term[POWER], term[HALF_DF], term[LOWEST], term[BARRED]
    for marker in range(size):
        d, so_far, weight = max(norms[marker] + left[marker], lowest), np.float64(bounds[marker]), offset[marker]
        gain = (weight if is_first else so_far) + power * rough_log(d) + fit_bound(a[marker], d, rss, half_df)
        bounds[marker] = gain if d > barred else -np.inf


@inlined
def _step_and_watch(
    eta: Any,
    scale: Any,
    a: Any,
    left: Any,
    offset: Any,
    norms: Any,
    term: Any,
    loading: float,
    rss: float,
    bar: float,
    size: int,
) -> bool:
    """`apply_step` for one term. If it is the only one, False proves that no gain is `bar`, without a logarithm.

    A float's bits, read as a whole number, rise with its logarithm and lie below it by at most _BITS_ERROR.
    """
    single, power, lowest = np.float32, term[POWER], term[LOWEST]
    headroom = single(bar - 10 * BOUND_ERROR * (1 + abs(bar)) + power * 127 * LOG_2 - max(power, 0.0) * _BITS_ERROR)
    slope, half_df, scaled_rss = single(power * LOG_2 / 2**23), single(term[HALF_DF]), single(rss * (1 - BOUND_ERROR))
    near = np.int32(0)
    for marker in range(size):
        own = eta[marker] * scale[marker]
        new_a, new_left = a[marker] - loading * own, left[marker] - own * own
        a[marker], left[marker] = new_a, new_left
        d = single(max(norms[marker] + new_left, lowest))
        room = min(headroom - single(offset[marker]) - slope * single(single(d).view(np.int32)), single(1e20))
        square = single(new_a) * single(new_a) + single(1e-30)
        near = np.int32(near + np.int32(square * (half_df + room) >= room * d * scaled_rss))
    return bool(near > 0)


@inlined
def _is_beaten(
    after: Array, fixed: Fixed, terms: Array, steps: Array, step: int, bounds: Any, start: int, size: int
) -> bool:
    """Whether, after this step, a marker of the tile might win in place of the one that was guessed."""
    rss, guess, p = pointer(steps, 4 * step)[RSS], pointer(steps, 4 * step + 4), after.shape[1]
    reach, a = np.float32(guess[GAIN] - BOUND_ERROR * (1 + abs(guess[GAIN]))), pointer(after, start)
    for marker in range(size):
        if bounds[marker] >= reach:
            index, gain = pointer(fixed[2], start)[marker], pointer(fixed[0], start)[marker]
            for term in range(len(terms)):
                own = pointer(terms, 4 * term)
                d = max(pointer(fixed[1], start)[marker] + a[(1 + term) * p + marker], own[LOWEST])
                gain += own[POWER] * log(d) - own[HALF_DF] * log(max(1 - a[marker] * a[marker] / (d * rss), LEAST_LEFT))
            earlier = 0
            while earlier < step + 2 and index != pointer(steps, 4 * earlier)[MARKER]:
                earlier += 1
            if earlier == step + 2 and gain > guess[GAIN] + (TIE / 2 if index > guess[MARKER] else -2 * TIE):
                return True
    return False


@kernel
def sweep(
    own: Summands,
    extra: Summands,
    scale: Array,
    state: State,
    fixed: Fixed,
    terms: Array,
    steps: Array,
    thread: int,
    first: int,
    last: int,
) -> None:
    """Take the steps on these tiles, for as long as each is sure to be the winner, and bound the gains after them.

    A step's η is a combination of the summands × scale, and a group has one for each term of as many steps as fit.
    A limit of 0 only bounds the gains, at the RSS of the first step.
    """
    sums, after, bounds, limits, done = state
    p, count, etas = len(bounds), len(terms), on_stack(np.float64, TILE_SUMS)
    per_group, probes = GROUP // count, -((first - last) // _PROBE_EVERY)
    for at in range(probes + last - first):
        tile, limit = first + (at * _PROBE_EVERY if at < probes else at - probes), len(steps)
        for other in range(len(limits)):
            limit = min(limit, pointer(limits, other)[0])
        if pointer(done, tile)[0] == limit:
            continue
        start, size = tile * TILE, min(TILE, p - tile * TILE)
        a, offset, norms = pointer(after, start), pointer(fixed[0], start), pointer(fixed[1], start)
        for row in range(count + 1):
            copy(pointer(after, row * p + start), pointer(sums, row * p + start), size)
        step = 0
        while step < max(limit, 1):
            numbers, is_last, lane = pointer(steps, 4 * step), step + 1 >= limit, step % per_group * count
            if limit and not lane:
                combine_tile(own, extra, step // per_group, min(per_group, limit - step) * count, etas, start, size)
            is_near, bar = is_last or count > 1, 0.0 if is_last else numbers[4 + GAIN]
            for term in range(count if limit else 0):
                eta, left, loading = (
                    pointer(etas, (lane + term) * STRIDE),
                    pointer(a, (1 + term) * p),
                    0.0 if term else numbers[LOADING],
                )
                is_near |= _step_and_watch(
                    eta,
                    pointer(scale, start),
                    a,
                    left,
                    offset,
                    norms,
                    pointer(terms, 0),
                    loading,
                    numbers[RSS],
                    bar,
                    size,
                )
            for term in range(count if is_near else 0):
                _bound_tile(
                    a,
                    pointer(a, (1 + term) * p),
                    offset,
                    norms,
                    pointer(terms, 4 * term),
                    numbers[RSS],
                    pointer(bounds, start),
                    size,
                    not term,
                )
            if (
                is_near
                and not is_last
                and _is_beaten(after, fixed, terms, steps, step, pointer(bounds, start), start, size)
            ):
                limit = step + 1
            step += 1
        pointer(done, tile)[0] = pointer(limits, thread)[0] = limit
