"""How loops, cascades and decouplers connect, and the order in which they are computed."""

import math
from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np

from controllers.arrays import Indexes
from controllers.laws.fopid import Fopid
from controllers.laws.form import Form
from controllers.runtime.loop import Action, Decoupler, Feedforward, Loop, Mode, Output


class _NoLaw:
    paths = Fopid(kp=0).paths

    def compile(self, period: float) -> Form:
        return Form(gains=(0.0, 0.0, 0.0))


class Wiring:
    """The rows of a bank: its loops, and one more for each output of a decoupler.

    Such an output is a loop with no law that feeds forward its share of the mix. It gets limits,
    read-back and a bumpless start from the same code as every other output.
    """

    def __init__(self, loops: Sequence[Loop], decouplers: Sequence[Decoupler] = ()) -> None:
        by_name = {loop.name: loop for loop in loops}
        if len(by_name) < len(loops):
            raise ValueError("two loops have the same name")
        self.valves: dict[str, list[str]] = {}
        """The rows of each decoupler's outputs."""
        self.decoupler_of: dict[str, Decoupler] = {}
        """For the rows on either side of a decoupler."""
        for decoupler in decouplers:
            period = by_name[decoupler.loops[0]].period
            valves = [_valve(decoupler, out, period) for out in decoupler.outputs]
            by_name |= {valve.name: valve for valve in valves}
            self.valves[decoupler.name] = names = [valve.name for valve in valves]
            self.decoupler_of |= dict.fromkeys([*decoupler.loops, *names], decoupler)

        targets = [row.out.to for row in by_name.values() if row.out.to]
        if len(set(targets)) < len(targets):
            raise ValueError("two loops drive the same output")
        self.inner = {name: row.out.to for name, row in by_name.items() if row.out.to in by_name}
        self.outer = {str(inner): name for name, inner in self.inner.items()}
        self._driven: dict[str, list[str]] = {name: [] for name in by_name}
        self._driven |= {name: [str(inner)] for name, inner in self.inner.items()}
        for decoupler in decouplers:
            self._driven |= dict.fromkeys(decoupler.loops, self.valves[decoupler.name])

        self.depth = self._depths()
        """How many rows lie between a row and the farthest device that it drives."""
        self.rows = sorted(by_name.values(), key=lambda row: (-self.depth[row.name], row.period))
        """Outer loops come before the loops that they drive."""
        self.index = {row.name: number for number, row in enumerate(self.rows)}

    def rows_of(self, names: Iterable[str]) -> Indexes:
        return np.array([self.index[name] for name in names], dtype=np.intp)

    def readback(self, row: Loop) -> str | None:
        """The signal that shows this row's actuator, if it has one on a device."""
        return None if row.name in self.inner else row.out.readback or row.out.to

    def signals(self, row: Loop) -> list[str]:
        """All that this row reads."""
        decoupler = self.decoupler_of.get(row.name)
        wanted = [
            *row.inputs.values(),
            self.readback(row),
            row.out.handshake.granted,
            *(decoupler.states if decoupler else ()),
        ]
        return [signal for signal in wanted if signal]

    def written(self, row: Loop) -> list[str]:
        """All that this row writes."""
        handshake = row.out.handshake
        wanted = self.readback(row) and row.out.to, handshake.ready, handshake.heartbeat
        return [signal for signal in wanted if signal]

    def chains(self) -> list[list[Loop]]:
        """Rows that cascades and decouplers tie together, each from the devices outward."""
        chain_of = {row.name: [row.name] for row in self.rows}
        for name, driven in self._driven.items():
            for other in driven:
                if chain_of[other] is not chain_of[name]:
                    chain_of[name].extend(chain_of[other])
                    chain_of |= dict.fromkeys(chain_of[other], chain_of[name])
        distinct = {id(chain): chain for chain in chain_of.values()}.values()
        return [self._inner_first(chain) for chain in distinct]

    def _inner_first(self, names: Iterable[str]) -> list[Loop]:
        return [self.rows[i] for i in sorted((self.index[name] for name in names), reverse=True)]

    def _depths(self) -> dict[str, int]:
        depth: dict[str, int] = {}
        try:
            for name in TopologicalSorter(self._driven).static_order():
                depth[name] = max((depth[driven] + 1 for driven in self._driven[name]), default=0)
        except CycleError as error:
            circle = " -> ".join(reversed(error.args[1]))
            raise ValueError(f"the cascade runs in a circle: {circle}") from None
        return depth


def ticks_per_step(period: float, tick: float) -> int:
    """How many ticks make one period. Raises ValueError unless that is a whole number."""
    if not math.isclose(period / tick, ticks := round(period / tick)):
        raise ValueError(f"a period of {period:g} s is no whole multiple of {tick:g} s")
    return ticks


def _valve(decoupler: Decoupler, out: Output, period: float) -> Loop:
    return Loop(
        name=f"{decoupler.name} to {out.to}",
        period=period,
        law=_NoLaw(),
        action=Action.REVERSE,
        pv=None,
        out=out,
        setpoint=0.0,
        mode=Mode.AUTO,
        feedforward=Feedforward(signal=""),  # no signal: the bank supplies the mix
    )
