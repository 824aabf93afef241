"""The characterizer: a curve between an output and its valve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.block import Rack
from controllers.blocks.core.junction_block import JunctionBlock
from controllers.blocks.core.loop import Curve, Limits, Output
from controllers.blocks.core.outlet import Junction, Outlet, Piece
from controllers.blocks.core.polyline import Polylines


@dataclass(frozen=True)
class Characterizer(Junction):
    """The junction that a graph makes of an output's `curve`."""

    kind = "curve"
    is_implied = True

    name: str
    curve: Curve
    out: Output

    @property
    def inverse(self) -> tuple[Sequence[float], Sequence[float]]:
        way = 1 if self.curve.out[0] < self.curve.out[-1] else -1
        return self.curve.out[::way], self.curve.at[::way]

    def outs(self) -> Sequence[Output]:
        return [self.out]

    def input_limits(self, outs: Sequence[Output]) -> Limits:
        (out, at), limits = self.inverse, outs[0].limits
        if limits.high <= out[0] or limits.low >= out[-1]:
            raise ValueError(
                f"the curve lies outside the limits, {limits.low:g} to {limits.high:g}"
            )
        low = at[0] if limits.low <= out[0] else np.interp(limits.low, out, at)
        return Limits(*sorted([float(low), float(np.interp(limits.high, out, at))]))

    def linear_pieces(self, inputs: Sequence[str], at: Mapping[str, float]) -> list[Piece]:
        out, over = self.inverse
        slopes = np.diff(out) / np.diff(over)
        if (position := at.get(str(self.out.to))) is not None:
            return [Piece(np.array([[slopes[np.searchsorted(out[1:-1], position)]]]))]
        return [
            Piece(np.array([[slope]]), f"a slope of {slope:.3g} in the curve of {self.name}", True)
            for slope in sorted({slopes.min(), slopes.max()})
        ]


class CurveBlock(JunctionBlock):
    """A loop's model runs from its own output to its PV, so it holds the curve's slope."""

    junction = Characterizer

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        given = [each.source for each in outlets if isinstance(each.source, Characterizer)]
        self._curves = Polylines([(each.curve.at, each.curve.out) for each in given])
        self._inverses = Polylines([each.inverse for each in given])
        self._rises = np.array([each.curve.out[0] < each.curve.out[-1] for each in given])

    def ask(self) -> Floats:
        return self._curves(self.wires.output[self.inlets])

    def back_value(self, position: Floats) -> tuple[Indexes, Floats]:
        return self.inlets, self._inverses(self.within_limits(position))

    def back_limits(self, high: Flags, low: Flags) -> None:
        wires, rows, inlets = self.wires, self.rows, self.inlets
        wires.no_rise[inlets] = np.where(self._rises, high[rows], low[rows])
        wires.no_fall[inlets] = np.where(self._rises, low[rows], high[rows])
        wires.override[inlets] = np.where(self._rises, 1, -1) * wires.override[rows]
        wires.feedback[inlets] = self._inverses(self.in_effect())
