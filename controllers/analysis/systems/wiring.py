"""Makes a network of the graph that runs, in one of its linear cases."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from controllers.analysis.open_loop import late
from controllers.analysis.stability import sign_of
from controllers.analysis.systems import plant
from controllers.analysis.systems.cases import Case
from controllers.analysis.systems.coverage import Coverage, output_of
from controllers.analysis.systems.network import Link, Network, Response, exact
from controllers.analysis.systems.rates import common_divisor
from controllers.analysis.systems.responses import (
    Decoupled,
    Forward,
    Held,
    LawPath,
    Recursion,
    SampledLaw,
    Static,
)
from controllers.blocks.core.loop import Loop, Mode
from controllers.blocks.core.outlet import Junction, Outlet
from controllers.blocks.decoupler import Decoupler
from controllers.laws.elements import Delay
from controllers.models.process import ProcessModel
from controllers.runtime.graph import Graph

_UNITY = Static()


def closed_outlets(graph: Graph, case: Case, in_manual: Collection[str]) -> list[Outlet]:
    """Those that move a valve. A loop that is not selected, or whose inner loop is open, tracks."""

    @cache
    def is_heard(name: str) -> bool:
        if (node := graph.fed.get(name)) is None:
            return True
        if isinstance(node.source, Loop):
            return is_closed(node.source.name)
        moves = case.gains[tuple(node.feeders)][:, node.feeders.index(name)].any()
        return bool(moves) and is_closed(next(iter(node.outs)))

    @cache
    def is_closed(name: str) -> bool:
        node = graph.node_of[name]
        if isinstance(node.source, Loop):
            return name not in in_manual and is_heard(name)
        if node.source.is_opened_by(Mode.MANUAL) and any(x in in_manual for x in node.feeders):
            return False
        rows = zip(node.outs, case.gains[tuple(node.feeders)], strict=True)
        return all(is_heard(out) for out, gains in rows if gains.any())

    return [outlet for outlet in graph.outlets if is_closed(outlet.name)]


class Wiring:
    """`network` has the loops that are closed while those `in_manual` are not."""

    def __init__(
        self, graph: Graph, coverage: Coverage, case: Case, in_manual: Collection[str] = ()
    ) -> None:
        self._graph, self._coverage, self._case = graph, coverage, case
        closed = closed_outlets(graph, case, {*in_manual, *coverage.gaps})
        self._closed = {outlet.name: outlet for outlet in closed}
        self._signals: dict[Hashable, int] = {}
        self._periods: list[Fraction] = []
        self._links: list[Link] = []
        self._measured: dict[int, str] = {}
        self._laws: list[SampledLaw] = []
        self._from_valves: dict[int, list[int]] = {}
        self._sums = self._add_inverted_decouplers()
        pvs = {x.name: self._add_loop(x.loop, x) for x in closed if x.loop}
        for outlet in closed:
            if isinstance(outlet.source, Junction):
                self._add_junction(outlet.source, outlet)
        distinct = tuple(dict.fromkeys(pvs.values()))
        self._sensors = tuple(
            n for n, tag in self._measured.items() if tag not in coverage.moved or n in distinct
        )
        self._add_own_plants()
        measured, unmeasured = self._add_processes()
        self.pv_of = {name: distinct.index(signal) for name, signal in pvs.items()}
        """For each closed loop, its place among the network's `pvs`."""
        # An unstable output that no loop reads is a fault of the whole, not of a loop in manual.
        judged = measured if in_manual else measured + unmeasured
        self.network = Network(
            tuple(self._periods),
            tuple(self._links),
            plant.unstable_poles(judged) + sum(law.unstable_poles for law in self._laws),
            plant.integrators(measured) + sum(law.integrators for law in self._laws),
            self._sensors,
            distinct,
            tuple(map(tuple, self._from_valves.values())),
        )

    def _signal(self, key: Hashable, period: float | Fraction) -> int:
        if key not in self._signals:
            self._signals[key] = len(self._periods)
            self._periods.append(exact(float(period)))
        return self._signals[key]

    def _link(self, target: int, source: int, response: Response = _UNITY, gain: float = 1) -> None:
        if gain:
            self._links.append(Link((target,), (source,), response, float(gain)))

    def _link_to_plant(self, targets: tuple[int, ...], outlet: Outlet, response: Response) -> None:
        self._from_valves.setdefault(valve := self._output(outlet), []).append(len(self._links))
        self._links.append(Link(targets, (valve,), response))

    def _output(self, outlet: Outlet) -> int:
        return self._signal(("outlet", outlet.name), outlet.period)

    def _reading(self, tag: str, period: float) -> int:
        self._measured[signal := self._signal(("tag", tag, period), period)] = tag
        return signal

    def _add_inverted_decouplers(self) -> dict[str, int]:
        """Returns where their loops' laws go: to a sum, which reaches the valve after a delay."""
        sums = {}
        for decoupler in self._graph.inverted:
            period = self._graph[decoupler.loops[0]].period
            delays = decoupler.decoupling.realise(period).input_delays
            targets, sources = {}, {}
            for place, name in enumerate(decoupler.loops):
                if name in self._closed:
                    sums[name] = output = self._output(self._graph[name])
                    if delays[place]:
                        sums[name] = self._signal(("sum", name), period)
                        self._link(output, sums[name], Static(delay=delays[place]))
                    targets[place] = sources[place] = sums[name]
                elif (given := self._overriding(name, period)) is not None:
                    sources[place] = given
            if targets and len(sources) > 1:
                elements = Decoupled(decoupler.decoupling, period, (*targets,), (*sources,))
                self._links.append(Link((*targets.values(),), (*sources.values(),), elements))
        return sums

    def _overriding(self, loop: str, period: float) -> int | None:
        """What a selector has given the valve of a loop that it has not chosen, a period late."""
        after = (self._closed.get(name) for name in self._graph.downstream(loop))
        if (valve := next((x for x in after if x and len(x.feeders) > 1), None)) is None:
            return None
        sample, given = (self._signal((role, loop), period) for role in ("sample", "given"))
        self._link(sample, self._output(valve))
        self._link(given, sample, Static(delay=period))
        return given

    def _add_loop(self, loop: Loop, outlet: Outlet) -> int:
        """Returns its PV."""
        period, sign = loop.period, sign_of(loop.action)
        elements = [x for x in self._graph.linear_parts(loop.name) if not isinstance(x, Delay)]
        gains = None
        if loop.schedule:
            fixed = SampledLaw(loop.law, period).form.gains
            gains = loop.schedule.gains_at(self._case.at[loop.schedule.signal], fixed)
        self._laws.append(law := SampledLaw(loop.law, period, gains, tuple(elements)))
        action = total = self._sums.get(loop.name, self._output(outlet))
        if law.chain.predicts:  # it sees the law's own action, and no feedforward
            action = self._signal(("action", loop.name), period)
            self._link(total, action)
            self._link(action, action, LawPath(law, "output"), sign)
        self._link(action, pv := self._reading(str(loop.pv), period), LawPath(law, "pv"), sign)
        for source, gain in self._references(loop, outlet):
            self._link(action, source, LawPath(law, "setpoint"), sign * gain)
        if (forward := loop.feedforward) and self._coverage.is_moved(forward.signal):
            unnamed = Forward(replace(forward, signal=""), period)
            self._link(total, self._reading(forward.signal, period), unnamed)
        return pv

    def _references(self, loop: Loop, outlet: Outlet) -> list[tuple[int, float]]:
        """The signals that move its setpoint, in the PV's units, and their gains."""
        found, ratio, is_moved = [], loop.ratio, self._coverage.is_moved
        scale = self._case.at.get(ratio.of, 0.0) if ratio else 1.0
        if outlet.feeders and (outer := self._closed.get(outlet.feeders[0])):
            source = self._output(outer)
            if outer.period != loop.period:
                self._link(sample := self._signal(("setpoint", loop.name), loop.period), source)
                source = sample
            found.append((source, scale))
        elif isinstance(loop.setpoint, str) and is_moved(loop.setpoint):
            found.append((self._reading(loop.setpoint, loop.period), scale))
        if ratio and isinstance(loop.setpoint, int | float) and is_moved(ratio.of):
            found.append((self._reading(ratio.of, loop.period), loop.setpoint))
        return found

    def _add_junction(self, junction: Junction, outlet: Outlet) -> None:
        output, gains = self._output(outlet), self._case.gains[outlet.feeders][outlet.number]
        for name, gain in zip(outlet.feeders, gains, strict=True):
            if name in self._closed:
                self._link(output, self._output(self._closed[name]), gain=gain)
        if isinstance(junction, Decoupler) and any(x in self._closed for x in outlet.feeders):
            for tag, gain in zip(junction.states, junction.matrices.k[outlet.number], strict=True):
                self._link(output, self._reading(tag, outlet.period), gain=-gain)

    def _add_own_plants(self) -> None:
        """Each state is a signal, so the determinant holds every mode, hidden or not."""
        for decoupler in self._coverage.own_plants:
            model = decoupler.matrices.plant
            if model is None or decoupler.loops[0] not in self._closed:
                continue
            period, size = common_divisor(self._periods), len(model.a)
            states = tuple(self._signal((decoupler.name, n), period) for n in range(size))
            transition, inputs = model.held(float(period))
            self._links.append(Link(states, states, Recursion.of(transition, float(period))))
            for name, column in zip(
                self._graph.fed[decoupler.loops[0]].outs, inputs.T, strict=True
            ):
                late_column = Static.of(column[:, None], float(period))
                self._link_to_plant(states, self._graph[name], late_column)
            tags, rows = self._coverage.signals_of(decoupler), np.vstack([np.eye(size), model.c])
            for signal, tag in self._measured.items():
                if tag in tags and not self._coverage.is_modelled(tag):
                    self._links.append(Link((signal,), states, Static.of(rows[[tags.index(tag)]])))

    def _add_processes(self) -> tuple[plant.PathMatrix, plant.PathMatrix]:
        """Returns the plant from the closed outlets: to what is read, and to what no loop reads."""
        moved = {
            x: outlet for x, outlet in self._coverage.moved.items() if outlet.name in self._closed
        }
        found = plant.paths_from(moved, self._case.processes)
        columns = {outlet.name: outlet for outlet in moved.values()}

        def row(tag: str) -> tuple[plant.Paths, ...]:
            paths = dict.fromkeys(columns, plant.Paths())
            for source, models in found.get(tag, {}).items():
                paths[moved[source].name] += tuple(self._from_outlet(x, source) for x in models)
            return tuple(paths.values())

        rows = {tag: row(tag) for tag in dict.fromkeys(self._measured.values())}
        for signal, tag in self._measured.items():
            for outlet, paths in zip(columns.values(), rows[tag], strict=True):
                if paths and signal in self._sensors:
                    self._link_to_plant((signal,), outlet, Held(paths))
                elif paths:  # what was written, read back
                    self._link(signal, self._output(outlet), Held(paths))
        read = {name for outlet in self._graph.outlets for name in outlet.reads}
        return tuple(rows.values()), tuple(row(x) for x in found if x not in read | moved.keys())

    def _from_outlet(self, model: ProcessModel, source: str) -> ProcessModel:
        """A pulse is late by half its cycle on average, and its bit is 1 for an output of 100 %."""
        outlet = self._coverage.moved[source]
        if source == output_of(outlet.name):
            parts = self._graph.linear_parts(outlet.name)
            return late(model, sum(x.seconds for x in parts if isinstance(x, Delay)))
        pulse = outlet.out.pulse
        return late(model * pulse.gain, pulse.cycle / 2) if pulse else model
