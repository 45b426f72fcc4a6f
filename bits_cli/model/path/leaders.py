"""The best few markers of each block, on which a path is run ahead. A wrong guess costs only time."""

from dataclasses import dataclass

import numpy as np

from bits_cli.arrays import joined, locate
from bits_cli.model.design import Column
from bits_cli.model.path.candidates import Candidates, Move


@dataclass(frozen=True)
class Lookahead:
    """How many leaders a block has. The numbers were timed on the benchmark panels, and change no result."""

    leaders: int = 2048
    smallest_block: int = 4096  # With fewer markers, guessing costs more than it saves.
    leader_values: int = 2**24  # Bounds leaders × samples, ...
    least_leaders: int = 512  # ... but fewer than these would guess too badly.

    def count(self, markers: int, samples: int) -> int:
        if markers < self.smallest_block:
            return 0
        return min(self.leaders, markers // 32 + 4, max(self.leader_values // samples, self.least_leaders))


@dataclass(frozen=True)
class Leaders:
    """The candidates among the leaders, with one part for each block."""

    parts: list[Candidates]

    def column(self, index: int) -> Column | None:
        for part in self.parts:
            if len(position := locate(np.array([index]), part.design.store.stats.index)[1]):
                return part.design.columns(position)[0]
        return None

    def after(self, move: Move) -> tuple[Column, float] | None:
        """The winner among the leaders once this move is made, and its gain."""
        winner = joined([part.advance([move])[1] for part in self.parts]).winner() if self.parts else None
        column = winner and self.column(winner[0])
        return (column, winner[1]) if winner and column else None
