"""Finds the sets of loops that act on each other."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from controllers.blocks.core.loop import InvertedDecoupler, Loop
from controllers.blocks.core.outlet import Junction, Outlet
from controllers.models.matrix import Process
from controllers.runtime.graph import Graph


class CoupledSet(NamedTuple):
    """The arguments of `judge_system`."""

    loops: list[Loop]
    processes: list[Process]
    junctions: list[Junction | InvertedDecoupler]


def coupled_sets(graph: Graph, processes: Sequence[Process]) -> list[CoupledSet]:
    """Those that a process, a cascade or a junction joins. A loop that is alone is in none.

    A loop belongs to a process if it moves one of its inputs or controls one of its outputs. One
    that only reads a signal of it, as a feedforward does, cannot act back on it.
    """
    groups = _Groups()
    inputs = {name for process in processes for name in process.inputs}
    outputs = {name for process in processes for name in process.outputs}
    moved = inputs & {x for outlet in graph.outlets if processes for x in _moved_by(outlet)}
    for number, process in enumerate(processes):
        # A disturbance that two processes share does not join them.
        tags = [x for x in (*process.inputs, *process.outputs) if x in moved or x in outputs]
        groups.join([number, *(("tag", name) for name in tags)])
    for name, node in graph.fed.items():
        groups.join([name, *node.outs])
    for decoupler in graph.inverted:
        groups.join(decoupler.loops)
    for outlet in graph.outlets if processes else ():
        tags = [name for name in _moved_by(outlet) if name in moved]
        tags += [x for x in [outlet.loop and outlet.loop.pv] if x and (x in moved or x in outputs)]
        if tags:
            groups.join([outlet.name, *(("tag", name) for name in tags)])
    _join_readers(groups, graph, moved | outputs)

    found = defaultdict[Hashable, CoupledSet](lambda: CoupledSet([], [], []))
    for outlet in (each for each in graph.outlets if each.name in groups):
        own, source = found[groups.root(outlet.name)], outlet.source
        if isinstance(source, Loop):
            own.loops.append(source)
        elif not (outlet.number or source.is_implied):
            own.junctions.append(source)
    for decoupler in graph.inverted:
        found[groups.root(decoupler.loops[0])].junctions.append(decoupler)
    for number, process in enumerate(processes):
        if (root := groups.root(number)) in found:
            found[root].processes.append(process)
    return [each for each in found.values() if len(each.loops) > 1 or each.processes]


def _moved_by(outlet: Outlet) -> list[str]:
    return [name for name in (outlet.out.to, outlet.readback) if name and outlet.on_device]


def _join_readers(groups: "_Groups", graph: Graph, modelled: set[str]) -> None:
    """Sets that read each other's signals, around a circle, are one."""
    reads = defaultdict[Hashable, set[Hashable]](set)
    for outlet in (each for each in graph.outlets if modelled and each.name in groups):
        tags = (("tag", name) for name in outlet.reads if name in modelled)
        reads[groups.root(outlet.name)].update(map(groups.root, tags))
    sources = {root: set(_reached(root, reads)) for root in reads}
    for root, its in sources.items():
        groups.join([root, *(other for other in its if root in sources.get(other, ()))])


def _reached(start: Hashable, edges: dict[Hashable, set[Hashable]]) -> Iterator[Hashable]:
    seen, waiting = {start}, [start]
    while waiting:
        new = edges.get(waiting.pop(), set()) - seen
        seen |= new
        waiting += new
        yield from new


class _Groups:
    """Union-find."""

    def __init__(self) -> None:
        self._parent: dict[Hashable, Hashable] = {}

    def __contains__(self, member: Hashable) -> bool:
        return member in self._parent

    def root(self, member: Hashable) -> Hashable:
        parents = self._parent
        while (parent := parents.setdefault(member, member)) != member:
            parents[member] = member = parents[parent]
        return member

    def join(self, members: Iterable[Hashable]) -> None:
        first, *others = map(self.root, members)
        self._parent |= dict.fromkeys(others, first)
