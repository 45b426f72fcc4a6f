"""A whole SVEN run: where the chains start, and what is kept of the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import Indices, locate
from bits_cli.model.path.fit import GrowingFit
from bits_cli.model.path.marker_block import MarkerBlock, standardised_columns
from bits_cli.model.path.problem import Problem
from bits_cli.model.path.walk import Walk
from bits_cli.model.priors import Posterior
from bits_cli.model.search.sven import Models, Schedule, Search

_LONGEST_START = 300


@dataclass(frozen=True)
class Refinement:
    search: Search
    models: Models


def refine(
    problem: Problem,
    posterior: Posterior,
    screens: Sequence[Indices],
    schedule: Schedule,
    seed: int,
    on_move: Callable[[int], None] = lambda move: None,
) -> Refinement:
    """Search the problem's markers. `screens` are paths, by input position; `problem.p` counts before them."""
    block = problem.markers
    assert isinstance(block, MarkerBlock)
    index = block.store.stats.index
    longest = min(_LONGEST_START, problem.df // 2 + 1)
    # A chain of a few moves cannot build a large model, so most chains start from one.
    starts = [Walk(problem, posterior, "pp", longest).run().kept]
    starts += [_best_prefix(problem, posterior, path[locate(path, index)[0]][:longest]) for path in screens]
    block.end_path()
    search = Search(block, problem.y, posterior)
    positions = [locate(start, index)[1] for start in (*starts, starts[0][:0])]
    temperatures = schedule.temperatures(problem.p)
    for move in search.run_chains(positions, temperatures, schedule.moves, np.random.default_rng(seed)):
        on_move(move)
    search.close()
    return Refinement(search, search.top())


def _best_prefix(problem: Problem, posterior: Posterior, path: Indices) -> Indices:
    """A screen's prior is more liberal than this one, so its whole model is usually a poor start."""
    fit = GrowingFit(problem.y, posterior.effects.penalty, len(path))
    state, scores = fit.empty, [0.0]
    for x in standardised_columns(problem.markers, path, problem.basis):
        state, _ = fit.extend(state, x)
        scores.append(posterior.log_value(state.size, [state.log_det], state.rss / fit.empty.rss))
    return path[: int(np.argmax(scores))]
