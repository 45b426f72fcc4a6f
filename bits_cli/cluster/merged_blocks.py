"""Many blocks of markers that answer as one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bits_cli.arrays import Floats, Indices, joined
from bits_cli.cluster.remote import Caller
from bits_cli.genotypes.store import Allowance, MarkerStats
from bits_cli.model.covariance.interface import Covariance
from bits_cli.model.design import Column
from bits_cli.model.markers import Answer, Census, MarkerBlock, Scores, Setting, analysed_indices
from bits_cli.model.path.candidates import Move, Offer
from bits_cli.model.path.leaders import Leaders


class ClusterMarkers:
    """The blocks are in input order, so joining their answers keeps that order."""

    _basis: Floats
    _related: tuple[Covariance, int] | None = None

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
        return joined(self._ask("signatures"))

    def discard(self, indices: Indices, reason: str) -> None:
        self._ask("discard", indices, reason, changes=True)

    def adjust_for(self, basis: Floats, largest_product: float) -> None:
        self._basis = basis
        self._ask("adjust_for", basis, largest_product, changes=True)

    def relate(self, covariance: Covariance, traits: int = 1) -> None:
        self._related = covariance, traits
        self._ask("relate", covariance, traits, changes=True)

    def stats(self, indices: Indices) -> MarkerStats:
        parts, order = self._ask_owners("stats", indices)
        return joined(parts).take(order)

    def columns(self, indices: Indices) -> list[Column]:
        parts, order = self._ask_owners("columns", indices)
        columns = [column for part in parts for column in part]
        return [columns[position] for position in order]

    def begin(self, setting: Setting, y: Floats) -> Offer:
        self._leaders = []
        return joined(self._ask("begin", setting, y, changes=True))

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
        return taken, joined([offer for _, offer, _ in answers])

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
        return joined(self._caller.call(calls, True))

    def strongest(self, vector: Floats, count: int) -> Scores:
        return joined(self._ask("strongest", vector, count))

    def visit(self, ask: Callable[[MarkerBlock], Answer]) -> list[Answer]:
        return [answer for [answer] in self._ask("visit", ask)]

    def subset(self, indices: Indices | None) -> MarkerBlock:
        """Read again here, from the file that the workers read."""
        selection = analysed_indices(self) if indices is None else np.sort(indices)
        first = self._blocks[0]
        block = replace(first.request, selection=selection).build(Allowance(first.allowance.threads))
        block.adjust_for(self._basis, block.store.largest_product)
        if self._related:
            block.relate(*self._related)
        return block

    def sample_gram(self) -> Floats:
        gram, *others = self._ask("sample_gram")
        return sum(others, gram.copy())

    def correlated(self, columns: list[Column], min_r2: float) -> list[Scores]:
        by_block = self._ask("correlated", columns, min_r2)
        return [joined(list(parts)) for parts in zip(*by_block, strict=True)]
