"""Turns the tables of junctions into what a bank runs, and checks that all fit together."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from controllers import (
    Decoupler,
    InvertedDecoupler,
    InvertedDecoupling,
    Limits,
    Loop,
    Mode,
    Output,
    Process,
)
from controllers.runtime import Graph, Junction, ticks_per_step
from gateway.config.inverted import part_of
from gateway.config.junction_tables import JunctionTable
from gateway.config.loop_tables import (
    DecouplerTable,
    InvertedTable,
    OutputTable,
    StateFeedbackTable,
)
from gateway.config.outputs import OutputBuilder, Span
from gateway.config.problems import Key, Problems
from gateway.config.tags import TagBook

MAX_NESTING = 8
"""Of junctions that feed each other."""
_IDENTIFY_PRINTS_ONE = "`loopwright identify` prints such a table"


class StructureBuilder:
    def __init__(
        self, loops: dict[str, Loop], book: TagBook, outputs: OutputBuilder, problems: Problems
    ) -> None:
        self._mixing: list[Decoupler] = []
        self._inverted: list[InvertedDecoupler] = []
        self._inverted_tables: dict[str, InvertedTable] = {}
        self.junctions: list[Junction] = []
        self._loops, self._book, self._outputs, self._problems = loops, book, outputs, problems
        self._decoupler_of: dict[str, str] = {}
        self._given_an_output: set[str] = set()
        self._keys: dict[str, Key] = {}

    @property
    def decouplers(self) -> list[Decoupler | InvertedDecoupler]:
        return [*self._mixing, *self._inverted]

    def add_decoupler(self, name: str, table: DecouplerTable) -> None:
        key: Key = ("decouplers", name)
        for loop in table.loops:
            if loop in self._decoupler_of:
                other = self._decoupler_of[loop]
                self._problems.add((*key, "loops"), f"{loop} is already a loop of {other}")
            self._decoupler_of[loop] = name
        periods = {self._loops[loop].period for loop in table.loops if loop in self._loops}
        if len(periods) > 1:
            self._problems.add((*key, "loops"), "must all have the same period")
        period = min(periods, default=0)
        built = [self._output(x, period, (*key, "outputs", n)) for n, x in enumerate(table.outputs)]
        if isinstance(table, InvertedTable):
            self._give_outputs(name, table, built)
            return
        states = table.states if isinstance(table, StateFeedbackTable) else []
        tags = [self._book.name_of(tag, (*key, "states", n)) for n, tag in enumerate(states)]
        with self._problems.at(*key):
            decoupler = Decoupler(name, table.matrices(), table.loops, built, tags)
            decoupler.check_inputs(table.loops)
            self._mixing.append(decoupler)

    def add_junctions(self, tables: Mapping[tuple[str, str], JunctionTable]) -> None:
        """By section and name. They come after the loops and decouplers that may feed them."""
        periods = self._periods_of(tables)
        for (section, name), table in tables.items():
            key: Key = (section, name)
            if name in self._book.tags or name in self._loops or name in self._keys:
                self._problems.add(key, "has the name of a tag, a loop or a junction; rename it")
            self._keys[name] = key
            outs = [
                self._output(each.table, periods[name], (*key, *each.key), each.travel)
                for each in table.output_tables()
            ]
            with self._problems.at(*key):
                self.junctions.append(table.junction(name, outs))

    def add_inverted(self, processes: Mapping[str, Process], known: Collection[str]) -> None:
        """After the junctions, through which an output may reach the process.

        `known` also names the processes whose tables are faulty.
        """
        named: dict[str, Loop | Junction] = {**self._loops, **{x.name: x for x in self.junctions}}
        for name, table in self._inverted_tables.items():
            key: Key = ("decouplers", name)
            if table.process not in known:
                others = f"the file has {', '.join(known)}" if known else _IDENTIFY_PRINTS_ONE
                self._problems.add(
                    (*key, "process"), f"there is no [processes.{table.process}]; {others}"
                )
            if process := processes.get(table.process):
                with self._problems.at(*key):
                    loops = [self._loops[loop] for loop in table.loops]
                    part = part_of(process, loops, named)
                    decoupling = InvertedDecoupling(part, table.input_delays, table.lag)
                    decoupler = InvertedDecoupler(name, decoupling, table.loops)
                    decoupler.check_loops(loops)
                    self._inverted.append(decoupler)
                    self._warn_of(decoupling, loops[0].period, key)

    def graph(self, in_doubt: Collection[str]) -> Graph | None:
        """`in_doubt` holds the names that a faulty table mentions, and may drive or decouple."""
        self._check_loops(in_doubt)
        self._check_inputs(in_doubt)
        with self._problems.at("loops"):
            if self._problems.errors:
                self._check_chains(self._without_junctions())
                return None
            graph = Graph([*self._loops.values()], [*self.decouplers, *self.junctions])
            self._check_chains(graph)
            return graph
        return None

    def _give_outputs(self, name: str, table: InvertedTable, outs: Sequence[Output]) -> None:
        """Each loop of an inverted decoupler owns its valve."""
        if len(outs) != len(table.loops):
            self._problems.add(
                ("decouplers", name, "outputs"),
                f"needs {len(table.loops)} tables, one for each of loops",
            )
            return
        given = 0
        for loop, out in zip(map(self._loops.get, table.loops), outs, strict=True):
            if loop and out.to and not loop.out.to:
                if loop.out.limits != Limits():
                    self._problems.add(
                        (
                            "loops",
                            loop.name,
                            "out_limits" if loop.out.limits.are_given else "out_rate",
                        ),
                        f"belongs on its output in decoupler {name}; move it there",
                    )
                self._loops[loop.name], given = replace(loop, out=out), given + 1
                self._given_an_output.add(loop.name)
        if given == len(outs) and len({self._loops[x].period for x in table.loops}) == 1:
            self._inverted_tables[name] = table

    def _warn_of(self, decoupling: InvertedDecoupling, period: float, key: Key) -> None:
        realised = decoupling.realise(period)
        for flaw in realised.flaws:
            self._problems.warn(key, flaw)
        if decoupling.input_delays is None and any(delays := realised.input_delays):
            added = (f"output {n + 1} is delayed by {x:g} s" for n, x in enumerate(delays) if x)
            stated = ", ".join(f'"{delay:.12g}s"' for delay in delays)
            self._problems.warn(
                (*key, "input_delays"),
                f"is not set, so {' and '.join(added)}, to let the decoupler act in time; "
                f"tune the loops for that, and state it as [{stated}]",
            )

    def _output(
        self, table: OutputTable, period: float, key: Key, travel: Span | None = None
    ) -> Output:
        if table.out is None:
            self._problems.add((*key, "out"), "is required: a tag or a loop")
            return Output()
        return self._outputs.build(table, period, key, travel)

    def _periods_of(self, tables: Mapping[tuple[str, str], JunctionTable]) -> dict[str, float]:
        """A junction runs with the fastest loop that feeds it."""
        sources = [(loop.out.to, loop.period, 0) for loop in self._loops.values() if tables]
        for decoupler in self._mixing:
            known = [self._loops[name].period for name in decoupler.loops if name in self._loops]
            sources += [(out.to, min(known, default=0), 0) for out in decoupler.outputs]
        feeds = {name: [x.table.out for x in t.output_tables()] for (_, name), t in tables.items()}
        periods: dict[str, float] = {}
        depths: dict[str, int] = {}
        for name, period, depth in sources:
            if name not in feeds or depth > MAX_NESTING:
                continue
            if period < periods.get(name, math.inf) or depth > depths[name]:
                periods[name] = min(period, periods.get(name, period))
                depths[name] = max(depth, depths.get(name, 0))
                sources += [(out, period, depth + 1) for out in feeds[name] if isinstance(out, str)]
        for key in [key for key in tables if depths.get(key[1]) == MAX_NESTING][:1]:
            self._problems.add(key, f"lies in a circle, or behind {MAX_NESTING} other junctions")
        return defaultdict(float, periods)

    def _check_loops(self, in_doubt: Collection[str]) -> None:
        for name, loop in self._loops.items():
            key = ("loops", name)
            decoupler = self._decoupler_of.get(name)
            if decoupler and loop.out.to and name not in self._given_an_output:
                self._problems.add(
                    (*key, "out"), f"decoupler {decoupler} takes this output; remove it"
                )
            if not (decoupler or loop.out.to or name in in_doubt):
                self._problems.add((*key, "out"), "is required: a tag, or a loop for a cascade")
            if name in self._outputs.drivers or name in in_doubt:
                continue
            if loop.mode is Mode.CASCADE:
                self._problems.add((*key, "mode"), f'no loop has out = "{name}"; use "auto"')
            elif loop.setpoint is None:
                self._problems.add((*key, "setpoint"), "is required: a number or a tag")

    def _check_inputs(self, in_doubt: Collection[str]) -> None:
        feeders: defaultdict[str | None, list[str]] = defaultdict(list)
        for loop in self._loops.values() if self.junctions else ():
            feeders[loop.out.to].append(loop.name)
        for junction in (*self._mixing, *self.junctions):
            for out in junction.outs():
                feeders[out.to].append(junction.name)
        for junction in self.junctions:
            if (name := junction.name) not in in_doubt:
                try:
                    junction.check_inputs(feeders[name])
                except ValueError as error:
                    self._problems.add(
                        self._keys[name], f'{error}; a loop feeds it with out = "{name}"'
                    )

    def _without_junctions(self) -> Graph:
        """Nor with what is already reported, so that circles are found in any case."""
        taken: set[str | None] = set()

        def first_claim(to: str | None) -> Output:
            unique = None if to in taken else to
            taken.add(to)
            return Output(unique)

        return Graph([replace(x, out=first_claim(x.out.to)) for x in self._loops.values()])

    def _check_chains(self, graph: Graph) -> None:
        for chain in (each for each in graph.chains() if len(each) > 1):
            fastest = min(outlet.period for outlet in chain)
            for loop in (outlet.loop for outlet in chain if outlet.loop):
                with self._problems.at("loops", loop.name, "period"):
                    ticks_per_step(loop.period, fastest)
        for outlet in graph.outlets:
            if (inner := outlet.loop) and outlet.feeders:
                self._check_inner(inner, graph[outlet.feeders[0]].out, outlet.feeders[0])

    def _check_inner(self, inner: Loop, feeding: Output, outer: str) -> None:
        key = "loops", inner.name
        if inner.mode is not Mode.CASCADE:
            self._problems.warn(
                (*key, "mode"), f'is "{inner.mode}", not "cascade", so {outer} only tracks'
            )
        if inner.ratio and not (inner.setpoint_limits.are_given or feeding.limits.are_given):
            self._problems.add((*key, "setpoint_limits"), UNBOUNDED_RATIO)


UNBOUNDED_RATIO = (
    "is required: the ratio starts from the measured one, which has no bound at a low flow"
)
