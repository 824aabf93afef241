"""What the graph of a configuration means for the rows that the station shows."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from controllers import Selector
from controllers.arrays import Flags, Floats
from controllers.runtime import Graph, Junction, Outlet


def named_feeder(graph: Graph, outlet: str) -> str:
    """The loop or junction of the file that an outlet belongs to. A curve has no name there."""
    source = graph[outlet].source
    if isinstance(source, Junction) and source.is_implied:
        return named_feeder(graph, graph[outlet].feeders[0])
    return source.name


def last_outlet(graph: Graph, name: str) -> Outlet:
    """The one that holds the settings of an output, which is that of its curve if it has one."""
    junction = graph.junction_fed_by(name)
    return graph[graph.downstream(name)[0] if junction and junction.is_implied else name]


def outer_loops(graph: Graph, name: str) -> list[str]:
    """The loops that feed an outlet, directly or through junctions."""
    behind = ([x] if graph[x].loop else outer_loops(graph, x) for x in graph[name].feeders)
    return [*dict.fromkeys(loop for loops in behind for loop in loops)]


def pulse_cycle(graph: Graph, name: str) -> float:
    """The longest of those that a loop drives in the end, or 0."""
    return max((x.out.pulse.cycle for x in graph.actuators(name) if x.out.pulse), default=0.0)


class _Pass(NamedTuple):
    """A loop's way through one selector."""

    outlets: tuple[str, str, str]
    """The loop, the inlet that it moves, and the selector's output."""
    ways: tuple[int, int, int]
    """How each of them moves as the loop overrides. The first is 0 past an inner loop."""

    def ends(self, graph: Graph) -> list[float]:
        limits = (graph[name].out.limits for name in self.outlets)
        return [x.high if way > 0 else x.low for x, way in zip(limits, self.ways, strict=True)]


class Selections:
    """The selectors that each loop's output must pass, through curves and inner loops too.

    The methods take and give a number for each row. `chosen` is the signal of the selectors,
    which is on the rows that feed them.
    """

    def __init__(self, graph: Graph, row_of: Mapping[str, int]) -> None:
        loops = (name for name in graph.fed if graph[name].loop)
        passes = [each for loop in loops for each in _passes(graph, loop)]
        rows = [[row_of[name] for name in each.outlets] for each in passes]
        self._rows = np.array(rows, dtype=np.intp).reshape(-1, 3).T
        self.loop_rows, self._inlets = self._rows[:2]
        self._claims = np.array([each.ways[0] for each in passes])
        self._ends = np.array([each.ends(graph) for each in passes]).reshape(-1, 3).T

    def selected(self, chosen: Floats) -> Floats:
        """1 for a loop that all its selectors have chosen, and NaN for one that has none."""
        selected = chosen.copy()
        selected[self.loop_rows] = 1.0
        np.multiply.at(selected, self.loop_rows, chosen[self._inlets])
        return selected

    def rightly_waiting(
        self, chosen: Floats, push: Floats, output: Floats, limited: Flags
    ) -> Flags:
        """The loops that are passed over and have no claim on the valve.

        `push` is the way in which a loop's error should move its output. One that pushes past the
        selected output must take over, unless a limit is in its way.
        """
        no_claim = (chosen[self._inlets] == 0) & ~(self._claims * push[self.loop_rows] > 0)
        blocked = (limited[self._rows] | np.isclose(output[self._rows], self._ends)).any(axis=0)
        waiting = np.zeros(len(chosen), dtype=bool)
        waiting[self.loop_rows[no_claim | blocked]] = True
        return np.asarray(waiting & (self.selected(chosen) == 0))


def _passes(graph: Graph, loop: str) -> Iterator[_Pass]:
    """The path ends where it branches."""
    name, sense = loop, 1
    while (node := graph.fed.get(name)) and len(node.outs) == 1:
        (after,), source = node.outs, node.source
        if isinstance(source, Selector):
            way = 1 if source.high else -1
            yield _Pass((loop, name, after), (sense * way, way, way))
        elif curve := getattr(source, "curve", None):
            sense *= 1 if curve.out[0] < curve.out[-1] else -1
        else:
            sense = 0
        name = after
