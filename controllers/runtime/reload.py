"""What a reload carries from one bank to the next."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product

from controllers.blocks.core.block import Block
from controllers.blocks.core.loop import Mode
from controllers.blocks.core.outlet import Junction, Outlet
from controllers.blocks.core.state import RowMap
from controllers.runtime.engine import Engine

_OUTPUT_PORTS = "held", "doubted", "sent", "written", "command_unknown", "parked"


def carry_rows(new: Engine, old: Engine, names: Collection[str]) -> None:
    """All the state of whole chains that are defined alike."""
    signals = old.supervisor.bad & new.rack.slots.keys()
    rows = RowMap(new.rack.rows_of(names), old.rack.rows_of(names), {*names, *signals})
    new.supervisor.stand_by(old.supervisor.standing_by)
    new.wires.standing_by.fill(old.supervisor.standing_by)
    rows.copy_state(new, old)
    for stage, earlier in product(new.stages, old.stages):
        rows.within(stage.rows, earlier.rows).copy_state(stage, earlier)
    _carry_blocks(rows, new.blocks, old.blocks)


def carry_outputs(
    new: Engine, old: Engine, signals: Mapping[str, str], same_pv: Collection[str]
) -> None:
    """For rows that are defined anew: what keeps their actuators and setpoints from stepping."""
    before, wires = _Predecessors(new, old, signals, same_pv), new.wires
    before.running.copy_state(wires, old.wires, "ran", "resume", "working_setpoint")
    into, source, _ = before.inner
    listening = wires.in_cascade[into] & old.wires.in_cascade[source]
    RowMap(into[listening], source[listening]).copy_state(wires, old.wires, "setpoint")

    rows = before.outputs
    rows.copy_state(wires, old.wires, *_OUTPUT_PORTS)
    rows.copy_state(new.actuators, old.actuators)
    _carry_blocks(rows, [each for each in new.blocks if each.belongs_to_actuator], old.blocks)
    wires.doubted[rows.into], wires.reset[rows.into] = True, old.resets()[rows.source]
    for name, output in old.moves.pending.items():
        if before.keeps_output_and_limits(name) and new.supervisor.targets[name] is Mode.MANUAL:
            new.moves.begin(name, output)
    raised = set(old.handshakes.raised())
    new.handshakes.answer_for(flag for flag, was in signals.items() if was in raised)


def _carry_blocks(rows: RowMap, new: Sequence[Block], old: Sequence[Block]) -> None:
    for block, earlier in product(new, old):
        if type(block) is type(earlier):
            columns = rows.within(block.rows, earlier.rows)
            block.continuing(columns, earlier).copy_state(block, earlier)


class _Predecessors:
    """A value passes on only where it still means the same.

    An output does if it goes to the same actuator, to the setpoint of the same loop, or to the same
    selector or splitter. A setpoint does if its loop has the same PV. The share of a decoupler's
    loop never does: it starts from 0.
    """

    def __init__(
        self, engine: Engine, earlier: Engine, signals: Mapping[str, str], same_pv: Collection[str]
    ) -> None:
        """`signals` gives the old name of each signal that both write."""
        self._new, self._old = new, old = engine.graph, earlier.graph
        self._racks = engine.rack, earlier.rack
        now, before = new.writer_of, old.writer_of
        sources = {now[a]: before[b] for a, b in signals.items() if a in now and b in before}
        alike = [name for name in same_pv if new.ratio_of.get(name) == old.ratio_of.get(name)]
        inner = [name for name in alike if name in new.outer_of and name in old.outer_of]
        sources |= {new.outer_of[name]: old.outer_of[name] for name in inner}
        junctions = {}
        for outlet in (each for each in reversed(new.of_junctions) if each.name in sources):
            was = old[sources[outlet.name]]
            if _is_absolute(outlet) or (outlet.on_device and not was.loop):
                junctions[outlet.name] = was.name
            if _is_absolute(outlet) and _is_absolute(was) and was.source.name == outlet.source.name:
                sources |= {name: name for name in outlet.feeders if name in was.feeders}
        self._sources = sources
        self.outputs = self._map(sources)
        """The rows that go on from an old output."""
        self.running = self._map(junctions | {name: name for name in alike})
        """The rows that go on with their setpoint's ramp, and let those that feed them go on."""
        self.inner = self._map({name: name for name in inner})

    def keeps_output_and_limits(self, name: str) -> bool:
        is_same = self._sources.get(name) == name
        return is_same and self._new[name].out.limits == self._old[name].out.limits

    def _map(self, sources: Mapping[str, str]) -> RowMap:
        new, old = self._racks
        return RowMap(new.rows_of(sources), old.rows_of(sources.values()))


def _is_absolute(outlet: Outlet) -> bool:
    return isinstance(outlet.source, Junction) and not outlet.source.is_relative
