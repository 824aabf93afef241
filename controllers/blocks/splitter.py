"""Split range: one output moves several valves, each over its own part of the range."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.block import Rack
from controllers.blocks.core.junction_block import JunctionBlock
from controllers.blocks.core.loop import Limits, Output
from controllers.blocks.core.outlet import Junction, Outlet, Piece

_ROUNDING = 1e-9
_TRUST_IN_A_MOVED_VALVE = 1e-3


class Split(NamedTuple):
    """`out` goes from `to[0]` to `to[1]` as the splitter's input rises through `over`."""

    out: Output
    over: tuple[float, float]
    to: tuple[float, float]


@dataclass(frozen=True)
class Splitter(Junction):
    """Passes the output that names it as its `to` on to `splits`, which may overlap or leave a gap.

    >>> from controllers import Action, Bank, Fopid, Loop, Mode
    >>> cool, heat = (Output(name, Limits(0, 100)) for name in ("CV", "HV"))
    >>> splits = Split(cool, (0, 50), (100, 0)), Split(heat, (50, 100), (0, 100))
    >>> loop = Loop("TIC", 1.0, Fopid(kp=1), Action.REVERSE, "TT", Output("SR"), 80.0, Mode.AUTO)
    >>> bank = Bank([loop], junctions=[Splitter("SR", splits)])
    >>> bank.step([80, 20, 0]), bank.step([60, 20, 0])
    (array([20.,  0.]), array([ 0., 20.]))
    """

    kind = "splitter"

    name: str
    splits: Sequence[Split]

    def __post_init__(self) -> None:
        if not self.splits or not all(a < b and c != d for _, (a, b), (c, d) in self.splits):
            raise ValueError(
                "each output needs a rising part of the range, and two ends to move to"
            )

    def outs(self) -> Sequence[Output]:
        return [split.out for split in self.splits]

    def with_outs(self, outs: Sequence[Output]) -> Self:
        return replace(
            self, splits=[x._replace(out=out) for x, out in zip(self.splits, outs, strict=True)]
        )

    def input_limits(self, outs: Sequence[Output]) -> Limits:
        ends = [end for split in self.splits for end in split.over]
        return Limits(min(ends), max(ends))

    def linear_pieces(self, inputs: Sequence[str], at: Mapping[str, float]) -> list[Piece]:
        pieces = []
        for low, high in pairwise(sorted({end for split in self.splits for end in split.over})):
            gains = [[(d - c) / (b - a) * (a <= low < b)] for _, (a, b), (c, d) in self.splits]
            pieces.append(Piece(np.array(gains), f"{self.name} between {low:g} and {high:g}"))
        return [piece for piece in pieces if piece.gains.any()]


class SplitterBlock(JunctionBlock):
    """A loop's model runs from its own output to its PV, so it holds the slope of a split."""

    junction = Splitter

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        splits = [x.source.splits[x.number] for x in outlets if isinstance(x.source, Splitter)]
        self._start, self._end = np.array([split.over for split in splits], dtype=float).T.copy()
        self._first, last = np.array([split.to for split in splits], dtype=float).T.copy()
        self._travel = last - self._first
        self._firsts = np.flatnonzero([outlet.number == 0 for outlet in outlets])
        counts = np.diff(self._firsts, append=len(outlets))
        self._siblings = self._firsts + np.arange(counts.max())[:, None] % counts
        """For each splitter, its outputs; repeated to fill the table."""
        self._feeds_on = not all(outlet.on_device for outlet in outlets)

    def ask(self) -> Floats:
        return self._at(self.wires.output[self.inlets][self._of_outlet])

    def back_value(self, position: Floats) -> tuple[Indexes, Floats]:
        """The input that explains the valves best: one of them exactly, or the middle of a gap."""
        valves, siblings = self.within_limits(position), self._siblings
        share = np.clip((valves - self._first) / self._travel, 0.0, 1.0)
        exact = (self._start + share * (self._end - self._start))[siblings]
        middle = (exact.min(axis=0) + exact.max(axis=0)) / 2
        tried = np.concatenate([middle[None], exact])
        wires, rows = self.wires, self.rows
        asked = np.clip(self._at(tried[:, self._of_outlet]), wires.low[rows], wires.high[rows])
        # A valve that has been moved, or is stuck, must not drag a sound one along.
        trust = np.where(np.isnan(wires.held[rows]), _TRUST_IN_A_MOVED_VALVE, 1.0) / self._travel
        misfit = np.add.reduceat(abs((asked - valves) * trust), self._firsts, axis=1)
        return self.inlets, tried[misfit.round(12).argmin(axis=0), np.arange(len(self.inlets))]

    def back_limits(self, high: Flags, low: Flags) -> None:
        wires, rows, rises = self.wires, self.rows, self._travel > 0
        at = wires.output[self.inlets][self._of_outlet]
        up, down = np.where(rises, [high[rows], low[rows]], [low[rows], high[rows]])
        slewing_up, slewing_down = wires.slewing(rows)
        if self._feeds_on:  # the rate limit is then that of a valve further on
            lag = (wires.output[rows] - wires.feedback[rows]) * (wires.override[rows] == 0)
            slewing_up |= lag > _ROUNDING
            slewing_down |= lag < -_ROUNDING
        behind, ahead = np.where(rises, [slewing_up, slewing_down], [slewing_down, slewing_up])
        # A valve at its limit must not keep the input from reaching the next one's range.
        wires.no_rise[self.inlets] = ~self._any_output((at < self._end) & ~up)
        wires.no_fall[self.inlets] = ~self._any_output((at > self._start) & ~down)
        wires.no_rise[self.inlets] |= self._any_output(behind)
        wires.no_fall[self.inlets] |= self._any_output(ahead)

    def _at(self, inputs: Floats) -> Floats:
        share = np.clip((inputs - self._start) / (self._end - self._start), 0.0, 1.0)
        outputs: Floats = self._first + share * self._travel
        return outputs
