"""Decouplers: u = f·v - k·x, from the loops' outputs v and the measured states x."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.block import Rack
from controllers.blocks.core.junction_block import JunctionBlock
from controllers.blocks.core.loop import Mode, Output
from controllers.blocks.core.outlet import InputStatus, Junction, Outlet, Piece
from controllers.blocks.core.status import Reason
from controllers.laws.decoupling import Decoupling


@dataclass(frozen=True)
class Decoupler(Junction):
    """Mixes the outputs of `loops`, and the measured `states`, into `outputs`."""

    kind = "decoupler"
    is_relative = True

    name: str
    matrices: Decoupling
    loops: Sequence[str]
    outputs: Sequence[Output]
    states: Sequence[str] = ()

    @property
    def interlocked(self) -> bool:
        """State feedback leaves each channel an integrator, which drifts unless its loop runs."""
        return bool(self.states)

    def outs(self) -> Sequence[Output]:
        return self.outputs

    def with_outs(self, outs: Sequence[Output]) -> Self:
        return replace(self, outputs=outs)

    def members(self) -> Sequence[str]:
        return self.loops

    def signals(self) -> Sequence[str]:
        return self.states

    def check_inputs(self, names: Sequence[str]) -> None:
        if {len(names), len(self.outputs)} != {size := len(self.matrices.f)}:
            raise ValueError(f"the matrices of {self.name} are for {size} loops and {size} outputs")

    def linear_pieces(self, inputs: Sequence[str], at: Mapping[str, float]) -> list[Piece]:
        return [Piece(self.matrices.f)]

    def is_opened_by(self, target: Mode) -> bool:
        return target is Mode.OFF or (target is Mode.MANUAL and self.interlocked)

    def objections(self, inputs: Sequence[InputStatus]) -> Iterator[Reason | None]:
        yield from super().objections(inputs)
        if self.interlocked:
            yield from (each.fault for each in inputs)


class _Terms:
    """A sparse matrix, as the list of its entries."""

    def __init__(self, rows: Sequence[tuple[Indexes, Floats]]) -> None:
        """Each row is its sources and their weights."""
        into = np.repeat(np.arange(len(rows)), [len(weights) for _, weights in rows])
        source, weight = (np.concatenate(each) for each in zip(*rows, strict=True))
        self.into, self.source, self.weight = (each[weight != 0] for each in (into, source, weight))
        self._size = len(rows)

    def __matmul__(self, values: Floats) -> Floats:
        total = np.bincount(self.into, self.weight * values[self.source], self._size)
        return total.astype(float, copy=False)


class DecouplerBlock(JunctionBlock):
    """A loop's model runs from its share to its PV, so it holds this block's response."""

    junction = Decoupler

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        given = [(x.source, x.number) for x in outlets if isinstance(x.source, Decoupler)]
        self._shares = _Terms([(rack.rows_of(d.loops), d.matrices.f[n]) for d, n in given])
        self._feedback = _Terms([(rack.slots_of(d.states), d.matrices.k[n]) for d, n in given])
        self.wires.output[self.inlets] = 0.0

    def ask(self) -> Floats:
        return self._shares @ self.wires.output - self._feedback @ self.inputs

    def back_value(self, position: Floats) -> tuple[Indexes, Floats]:
        return self.inlets, np.zeros(len(self.inlets))

    def back_limits(self, high: Flags, low: Flags) -> None:
        """Stop each loop's direction that would press one of its valves further into a limit."""
        shares = self._shares
        valve, same_way = self.rows[shares.into], shares.weight > 0
        self.wires.no_rise[shares.source[np.where(same_way, high[valve], low[valve])]] = True
        self.wires.no_fall[shares.source[np.where(same_way, low[valve], high[valve])]] = True
