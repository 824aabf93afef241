"""Which row of an old bank a row that is defined anew goes on from."""

from collections.abc import Collection, Mapping

from controllers.runtime.carry import Carry
from controllers.runtime.rows import Rows
from controllers.runtime.wiring import Wiring


class Succession:
    """A value passes on only where it still means the same.

    An output does if it goes to the same actuator, or to the setpoint of the same loop. A setpoint
    does if its loop has the same PV. The share of a decoupler's loop never does: it starts from 0.
    """

    def __init__(
        self, new: Wiring, old: Wiring, signals: Mapping[str, str], same_pv: Collection[str]
    ) -> None:
        """`signals` gives the old name of each signal that both write."""
        self._new, self._old = new, old
        now, before = (_writers(wiring) for wiring in (new, old))
        actuators = {now[a]: before[b] for a, b in signals.items() if a in now and b in before}
        inner = [name for name in same_pv if name in new.outer and name in old.outer]
        self._sources = actuators | {new.outer[name]: old.outer[name] for name in inner}
        self.outputs = self._carry(self._sources)

        valves = {name for wiring in (new, old) for x in wiring.valves.values() for name in x}
        mixed = {name: was for name, was in actuators.items() if {name, was} <= valves}
        self._running = self._carry(mixed | {name: name for name in same_pv})
        self._inner = self._carry({name: name for name in inner})

    def keeps_output_and_limits(self, name: str) -> bool:
        if self._sources.get(name) != name:
            return False
        now, before = (each.rows[each.index[name]] for each in (self._new, self._old))
        return now.out.limits == before.out.limits

    def carry_setpoints(self, new: Rows, old: Rows) -> None:
        self._running(new, old, "ran", "resume", "working_setpoint")
        into, source = self._inner
        listening = new.in_cascade[into] & old.in_cascade[source]
        Carry(into[listening], source[listening])(new, old, "setpoint")

    def _carry(self, sources: Mapping[str, str]) -> Carry:
        return Carry(self._new.rows_of(sources), self._old.rows_of(sources.values()))


def _writers(wiring: Wiring) -> dict[str, str]:
    return {str(row.out.to): row.name for row in wiring.rows if wiring.readback(row)}
