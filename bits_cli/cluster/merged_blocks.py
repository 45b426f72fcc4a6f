"""Many blocks of markers that answer as one."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from bits_cli.arrays import Floats, Indices
from bits_cli.cluster.remote import Caller
from bits_cli.genotypes.store import MarkerStats
from bits_cli.model.design import Column
from bits_cli.model.logistic.mode import Mode
from bits_cli.model.path.candidates import Move, Offer
from bits_cli.model.path.leaders import Leaders
from bits_cli.model.path.marker_block import Census, Scores, Setting
from bits_cli.model.polygenic.spectrum import Spectrum
from bits_cli.model.scan.tests import Tests


class ClusterMarkers:
    """The blocks are in input order, so joining their answers keeps that order."""

    def __init__(self, caller: Caller) -> None:
        self._caller, self._blocks = caller, caller.blocks
        self._leaders: list[Leaders] = []
        self._first_indices = np.array([block.request.selection[0] for block in self._blocks])

    def _ask(self, name: str, *arguments: Any, changes: bool = False) -> list[Any]:
        return self._caller.call([(block, (name, arguments)) for block in self._blocks], changes)

    def _ask_owners(self, name: str, indices: Indices) -> tuple[list[Any], Indices]:
        """The owners' answers, and the order that puts their entries in the order of `indices`."""
        owner = np.searchsorted(self._first_indices, indices, side="right") - 1
        asked = np.unique(owner) if len(indices) else [0]
        calls = [(self._blocks[number], (name, (indices[owner == number],))) for number in asked]
        return self._caller.call(calls, False), np.argsort(np.argsort(owner, kind="stable"))

    def census(self) -> Census:
        parts: list[Census] = self._ask("census")
        return Census(
            sum(part.count for part in parts),
            sum((part.dropped for part in parts), Counter()),
            sum(part.streamed for part in parts),
            max(part.largest_product for part in parts),
        )

    def signatures(self) -> Scores:
        return _joined(Scores, self._ask("signatures"))

    def discard(self, indices: Indices, reason: str) -> None:
        self._ask("discard", indices, reason, changes=True)

    def adjust_for(self, basis: Floats, largest_product: float) -> None:
        self._ask("adjust_for", basis, largest_product, changes=True)

    def relate(self, spectrum: Spectrum) -> None:
        self._ask("relate", spectrum, changes=True)

    def stats(self, indices: Indices) -> MarkerStats:
        parts, order = self._ask_owners("stats", indices)
        return MarkerStats.join(parts).take(order)

    def columns(self, indices: Indices) -> list[Column]:
        parts, order = self._ask_owners("columns", indices)
        columns = [column for part in parts for column in part]
        return [columns[position] for position in order]

    def begin(self, setting: Setting, y: Floats) -> Offer:
        self._leaders = []
        return _joined(Offer, self._ask("begin", setting, y, changes=True))

    def advance(self, plan: list[Move]) -> tuple[int, Offer]:
        answers = self._ask("advance", plan, changes=True)
        taken = min(count for count, *_ in answers)
        if ahead := [at for at, (count, *_) in enumerate(answers) if count > taken]:
            calls = [(self._blocks[at], ("retreat", (taken,))) for at in ahead]
            for at, answer in zip(ahead, self._caller.call(calls, False), strict=True):
                answers[at] = answer
        for block in self._blocks:
            block.revise(("advance", (plan[:taken],)))
        self._leaders = [leaders for *_, leaders in answers]
        return taken, Offer.join([offer for _, offer, _ in answers])

    def leaders(self) -> Leaders:
        by_block, self._leaders = self._leaders or self._ask("leaders", max(len(self._blocks), 2)), []
        return Leaders([part for leaders in by_block for part in leaders.parts])

    def path_state(self) -> list[Floats]:
        return [np.concatenate(parts, axis=-1) for parts in zip(*self._ask("path_state"), strict=True)]

    def take_up(self, setting: Setting, state: list[Floats], members: list[int]) -> Offer:
        self._leaders = []
        edges = np.cumsum([census.count for census in self._ask("census")])[:-1]
        shares = zip(*(np.split(array, edges, axis=-1) for array in state), strict=True)
        calls = [
            (block, ("take_up", (setting, list(share), list(members))))
            for block, share in zip(self._blocks, shares, strict=True)
        ]
        return _joined(Offer, self._caller.call(calls, True))

    def strongest(self, vector: Floats, count: int) -> Scores:
        return _joined(Scores, self._ask("strongest", vector, count))

    def scan(self, p_y: Floats, total: float, ratio: float, baseline: Mode | None) -> tuple[MarkerStats, Tests]:
        stats, tests = zip(*self._ask("scan", p_y, total, ratio, baseline), strict=True)
        return MarkerStats.join(list(stats)), _joined(Tests, list(tests))

    def sample_gram(self) -> Floats:
        gram, *others = self._ask("sample_gram")
        return sum(others, gram.copy())

    def correlated(self, columns: list[Column], min_r2: float) -> list[Scores]:
        by_block = self._ask("correlated", columns, min_r2)
        return [_joined(Scores, list(parts)) for parts in zip(*by_block, strict=True)]


def _joined(kind: Callable[..., Any], parts: list[Any]) -> Any:
    return kind(
        *(np.concatenate(arrays, axis=-1) for arrays in zip(*(vars(part).values() for part in parts), strict=True))
    )
