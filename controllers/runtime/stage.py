"""Rows that are computed together: one depth in the graph, one period, one kind."""

from collections.abc import Sequence
from typing import TypeVar

from controllers.blocks import BLOCKS
from controllers.blocks.core.block import Block, Rack
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import Stateful
from controllers.blocks.output.limiter import OutputLimiter

Kind = TypeVar("Kind", bound=Block)


class Stage(Stateful):
    """Steps its blocks, in the order of `BLOCKS`, whenever its period is due."""

    state = "_last_step", "interrupted"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, ticks: int) -> None:
        first = rack.row_of[outlets[0].name]
        served = ((kind, [*filter(kind.serves, outlets)]) for kind in BLOCKS)
        self.blocks = [kind(its, rack, first) for kind, its in served if its]
        (self._limiter,) = of_kind(OutputLimiter, self.blocks)
        self.rows = self._limiter.rows
        self.interrupted = False
        """The periods skipped before the next step were lost, not served slowly."""
        self._receiving = having("receive", self.blocks)
        output = self.blocks.index(self._limiter)
        self._calls = [
            *(block.prepare for block in having("prepare", self.blocks[::-1])),
            *(block.step for block in having("step", self.blocks[:output])),
            *(block.conclude for block in having("conclude", self.blocks)),
            *(block.step for block in having("step", self.blocks[output:])),
        ]
        self._ticks = ticks
        self._last_step: int | None = None

    def run(self, tick: int) -> None:
        for block in self._receiving:
            block.receive()
        if elapsed := self.take_turn(tick):
            execution = self._limiter.begin(1 if self.interrupted else elapsed, elapsed)
            self.interrupted = False
            for call in self._calls:
                call(execution)

    def take_turn(self, tick: int) -> int:
        """The periods that have begun since the last step, also if their first tick was skipped."""
        step, last = tick // self._ticks, self._last_step
        self._last_step = step
        return 0 if step == last else 1 if last is None else max(step - last, 1)


def having(method: str, blocks: Sequence[Block]) -> list[Block]:
    """Those that have something to do in this method."""
    return [block for block in blocks if getattr(type(block), method) is not getattr(Block, method)]


def of_kind(kind: type[Kind], blocks: Sequence[Block]) -> list[Kind]:
    return [block for block in blocks if isinstance(block, kind)]
