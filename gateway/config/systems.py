"""Judges the loops of a configuration that act on each other, and words the result."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from controllers import Decoupler, InvertedDecoupler, Loop, Process, ProcessMatrix, parse_model
from controllers.analysis.systems.coverage import output_of
from controllers.analysis.systems.sets import CoupledSet, coupled_sets
from controllers.analysis.systems.verdict import SystemVerdict, is_system_stable, judge_system
from gateway.config.load import Config
from gateway.config.problems import dotted

_MOST_NAMES = 8


class System:
    """A set of loops that a process, a cascade or a decoupler joins."""

    def __init__(self, config: Config, parts: CoupledSet) -> None:
        self._config, self._parts = config, parts
        self.loops = [loop.name for loop in parts.loops]
        self.decouplers = [
            each for each in parts.junctions if isinstance(each, Decoupler | InvertedDecoupler)
        ]

    @property
    def is_modelled(self) -> bool:
        """Whether the file says anything about how its loops act on each other."""
        with_states = (x for x in self.decouplers if isinstance(x, Decoupler) and x.states)
        return bool(self._parts.processes) or any(with_states)

    @property
    def is_of_note(self) -> bool:
        """Of a cascade without any model nothing is claimed, so there is nothing to warn of."""
        designs = self._config.designs
        return bool(
            self.is_modelled or self.decouplers or any(designs[x].model for x in self.loops)
        )

    def verdict(self, retuned: Mapping[str, Loop] = {}, *, margins: bool = False) -> SystemVerdict:
        """With some loops as they are `retuned`. Its reason and warnings are whole sentences."""
        loops = [retuned.get(loop.name, loop) for loop in self._parts.loops]
        if not self.is_modelled:
            return SystemVerdict(self.loops, None, self._unknown(loops))
        processes = [*self._parts.processes, *self._own_models()]
        verdict = judge_system(loops, processes, self._parts.junctions, margins=margins)
        several, reason = len(loops) > 1, verdict.reason
        if verdict.stable is False:
            reason = f"{self._named} {'together are' if several else 'is'} unstable: {reason}"
        elif verdict.stable is None:
            reason = f"{self._named} cannot be judged{' together' * several}: {reason}"
        return replace(verdict, reason=reason)

    @cached_property
    def key(self) -> str:
        """The table that a message about it names."""
        tables = [("decouplers", each.name) for each in self.decouplers]
        tables += [("processes", each.name) for each in self._parts.processes]
        return dotted([*tables, ("loops", self.loops[0])][0])

    @property
    def _named(self) -> str:
        *most, last = self.loops
        if len(most) >= _MOST_NAMES:
            most, last = most[: _MOST_NAMES - 1], f"{len(most) - _MOST_NAMES + 2} more loops"
        return f"{', '.join(most)} and {last}" if most else last

    def _own_models(self) -> Iterator[Process]:
        """A loop's `model` serves where no process gives its PV, unless it holds other loops."""
        graph = self._config.graph
        given = {tag for process in self._parts.processes for tag in process.outputs}
        for loop in self._parts.loops:
            fed = (graph.fed.get(name) for name in (loop.name, *graph.downstream(loop.name)))
            holds_others = any(x and isinstance(x.source, Loop | Decoupler) for x in fed)
            if loop.pv not in given and not holds_others:
                given.add(str(loop.pv))
                yield from self._model_of(loop, output_of(loop.name))

    def _model_of(self, loop: Loop, source: str) -> Iterator[Process]:
        model, schedule = self._config.designs[loop.name].model, loop.schedule
        texts = [model] if isinstance(model, str) else model or []
        for number, text in enumerate(texts):
            at = {schedule.signal: schedule.at[number]} if schedule and len(texts) > 1 else {}
            matrix = ProcessMatrix([[parse_model(text)]])
            yield Process(loop.name, [source], [str(loop.pv)], matrix, at)

    def _unknown(self, loops: list[Loop]) -> str:
        text = f"{self._named} cannot be judged together"
        if self.decouplers:
            valves = self._config.graph.actuators(self.loops[0])
            inputs, outputs = len(valves), len({loop.pv for loop in loops})
            return (
                f"{text}: static gains do not say how they act on each other; add a [processes] "
                f"table with a model from each of the {inputs} valves to each of the {outputs} "
                "PVs, which `loopwright identify` finds"
            )
        if not self.is_of_note:
            return f"{text}: they have no models; add a [processes] table for each stage"
        danger = ", and if it starts at the inner PV instead, the cascade is UNSTABLE"
        return (
            f"{text}: the model of an outer loop is taken to hold its closed inner loop"
            f"{danger * self._is_unstable_as_stages(loops)}; "
            "add a [processes] table for each stage, with the inner PV as the input of the next"
        )

    def _is_unstable_as_stages(self, loops: list[Loop]) -> bool:
        """It is the likely mistake: each stage's model, as a step test gives it, on its loop."""
        named, stages = {loop.name: loop for loop in loops}, list[Process]()
        for loop in loops:
            inner = named.get(str(loop.out.to))
            stages += self._model_of(loop, str(inner.pv) if inner else output_of(loop.name))
        with suppress(ValueError):  # as for two loops of one PV
            if {stage.name for stage in stages} == named.keys():
                return is_system_stable(loops, stages, self._parts.junctions) is False
        return False


def systems_of(config: Config) -> list[System]:
    """In the order of the file."""
    graph, order = config.graph, {loop.name: n for n, loop in enumerate(config.loops)}
    found = []
    for parts in coupled_sets(graph, [*config.processes.values()]):
        parts.loops.sort(key=lambda loop: order[loop.name])
        system = System(config, parts)
        if parts.processes or system.decouplers or any(x in graph.outer_of for x in system.loops):
            found.append(system)
    return sorted(found, key=lambda system: order[system.loops[0]])
