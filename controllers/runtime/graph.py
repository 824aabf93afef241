"""How loops and junctions connect, and the order in which they are computed."""

import math
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from controllers.blocks import BLOCKS
from controllers.blocks.core.block import Block
from controllers.blocks.core.loop import InvertedDecoupler, Limits, Loop, Output
from controllers.blocks.core.outlet import Junction, Outlet
from controllers.blocks.curve import Characterizer
from controllers.laws.elements import Element


@dataclass(eq=False)
class Node:
    """A loop or a junction, and the names of the outlets on either side of it."""

    source: Loop | Junction
    outs: dict[str, Output]
    feeders: list[str] = field(default_factory=list)
    depth: int = 0
    """How many nodes lie between it and the farthest device that it drives."""
    period: float = 0.0


class Graph:
    """Raises ValueError unless the loops and junctions fit together."""

    def __init__(
        self, loops: Sequence[Loop], junctions: Sequence[Junction | InvertedDecoupler] = ()
    ) -> None:
        self.inverted = [each for each in junctions if isinstance(each, InvertedDecoupler)]
        self.inverted_of = _inverted_of(loops, self.inverted)
        """For each loop of an inverted decoupler, that decoupler."""
        self.node_of: dict[str, Node] = {}
        """For each outlet, the node that it belongs to."""
        self.fed: dict[str, Node] = {}
        """For each outlet that is not on a device, the node that it feeds."""
        nodes = [Node(loop, {loop.name: loop.out}, period=loop.period) for loop in loops]
        nodes += [_node_of(each) for each in junctions if isinstance(each, Junction)]
        self._connect(nodes)
        nodes += self._insert_curves(nodes)
        self._order(nodes)
        nodes.sort(key=lambda node: (-node.depth, node.period, _kind_of(node)))
        self.stages = defaultdict[tuple[int, float, str], list[Outlet]](list)
        """The outlets of each depth, period and kind. Outer loops come first."""
        for node in nodes:
            self.stages[node.depth, node.period, _kind_of(node)] += self._outlets_of(node)
        self.outlets = [outlet for stage in self.stages.values() for outlet in stage]
        self.index = {outlet.name: row for row, outlet in enumerate(self.outlets)}
        if len(self.index) < len(self.outlets):
            raise ValueError('a loop has the name of a junction\'s output, such as "S to V"')
        self.of_junctions = [outlet for outlet in self.outlets if not outlet.loop]
        self.writer_of = {str(x.out.to): x.name for x in self.outlets if x.on_device}
        self.outer_of = {x.name: x.feeders[0] for x in self.outlets if x.feeders and x.loop}
        self.ratio_of = {loop.name: loop.ratio.of for loop in loops if loop.ratio}

    def __getitem__(self, name: str) -> Outlet:
        return self.outlets[self.index[name]]

    def junction_fed_by(self, name: str) -> Junction | None:
        node = self.fed.get(name)
        return node.source if node and isinstance(node.source, Junction) else None

    def downstream(self, name: str) -> list[str]:
        """The outlets that this one moves through junctions alone, the nearest first."""
        nearest = [*self.fed[name].outs] if self.junction_fed_by(name) else []
        return [*dict.fromkeys(nearest + [x for each in nearest for x in self.downstream(each)])]

    def actuators(self, name: str) -> list[Outlet]:
        """The outlets on devices that this one moves in the end."""
        if (node := self.fed.get(name)) is None:
            return [self[name]]
        return [*{x.name: x for each in node.outs for x in self.actuators(each)}.values()]

    def linear_parts(self, loop: str) -> list[Element]:
        """What the blocks put between a loop's output and its law, beside the plant."""
        after = [x for name in self.downstream(loop) for x in _responses(self[name], BLOCKS)]
        own, last = self[loop], [kind for kind in BLOCKS if kind.belongs_to_actuator]
        slowest = sorted([*after, *_responses(own, last)], key=self._delay)[-1:]
        return [*slowest, *_responses(own, (kind for kind in BLOCKS if kind not in last))]

    def chains(self) -> list[list[Outlet]]:
        """Outlets that cascades, junctions and decouplers tie, each from the devices outward."""
        chain_of = {name: [name] for name in self.index}
        ties: list[tuple[str, Iterable[str]]] = [(x, node.outs) for x, node in self.fed.items()]
        for name, others in ties + [(each.loops[0], each.loops) for each in self.inverted]:
            for other in others:
                if chain_of[other] is not chain_of[name]:
                    chain_of[name].extend(chain_of[other])
                    chain_of |= dict.fromkeys(chain_of[other], chain_of[name])
        distinct = {id(chain): chain for chain in chain_of.values()}.values()
        row_of, outlet_in = self.index.__getitem__, self.outlets.__getitem__
        return [[*map(outlet_in, sorted(map(row_of, chain), reverse=True))] for chain in distinct]

    @staticmethod
    def _delay(element: Element) -> float:
        return element.linear_part(1.0).dead_time

    def _connect(self, nodes: Sequence[Node]) -> None:
        named: dict[str | None, Node] = {}
        for node in nodes:
            source = node.source
            if isinstance(source, Junction) and source.members():
                self.fed |= dict.fromkeys(source.members(), node)
                node.feeders += source.members()
            elif named.setdefault(source.name, node) is not node:
                raise ValueError("two loops have the same name")
            self.node_of |= dict.fromkeys(node.outs, node)
        driven = set()
        for name, out in (each for node in nodes for each in node.outs.items() if each[1].to):
            if target := named.get(out.to):
                self.fed[name] = target
                insort(target.feeders, name)  # so that a reload cannot change their order
            if out.to in driven and not self.junction_fed_by(name):
                raise ValueError("two loops drive the same output")
            driven.add(out.to)

    def _insert_curves(self, nodes: Sequence[Node]) -> list[Node]:
        """An output with a curve feeds a junction, to which its other settings pass."""
        curves = []
        for node in nodes:
            for name, out in node.outs.items():
                if out.curve:
                    curve = _node_of(Characterizer(name, out.curve, replace(out, curve=None)))
                    curves.append(curve)
                    curve.feeders, node.outs[name] = [name], Output()
                    self.node_of |= dict.fromkeys(curve.outs, curve)
                    if target := self.fed.get(name):
                        (after,) = curve.outs
                        self.fed[after], target.feeders[target.feeders.index(name)] = target, after
                    self.fed[name] = curve
        return curves

    def _order(self, nodes: Sequence[Node]) -> None:
        linked = [node for node in nodes if node.feeders or not isinstance(node.source, Loop)]
        feeding = {node: [self.node_of[name] for name in node.feeders] for node in linked}
        try:
            outer_first = [*TopologicalSorter(feeding).static_order()]
        except CycleError as error:
            circle = " -> ".join(node.source.name for node in error.args[1])
            raise ValueError(f"the cascade runs in a circle: {circle}") from None
        for node in outer_first:
            if isinstance(node.source, Junction):
                node.source.check_inputs(node.feeders)
                node.period = min(each.period for each in feeding[node])
        for node in reversed(outer_first):
            for name, feeder in zip(node.feeders, feeding.get(node, ()), strict=True):
                if isinstance(node.source, Junction):
                    outs = [*node.outs.values()]
                    feeder.outs[name] = _within(feeder.outs[name], node.source.input_limits(outs))
        self._set_depths(feeding)

    def _set_depths(self, feeding: Mapping[Node, Sequence[Node]]) -> None:
        """The loops of an inverted decoupler are computed together, so they share a depth."""
        first_of = {self.node_of[x]: self.node_of[d.loops[0]] for x, d in self.inverted_of.items()}
        joined = defaultdict[Node, list[Node]](list)
        for node, feeders in feeding.items():
            joined[first_of.get(node, node)] += [first_of.get(each, each) for each in feeders]
        try:
            outer_first = [*TopologicalSorter(joined).static_order()]
        except CycleError as error:
            name = next(
                self.inverted_of[x.source.name].name for x in error.args[1] if x in first_of
            )
            raise ValueError(f"one loop of {name} drives the setpoint of another") from None
        for node in reversed(outer_first):
            for feeder in joined[node]:
                feeder.depth = max(feeder.depth, node.depth + 1)
        for node, first in first_of.items():
            node.depth = first.depth

    def _outlets_of(self, node: Node) -> Iterator[Outlet]:
        feeders = tuple(node.feeders)
        for number, (name, out) in enumerate(node.outs.items()):
            on_device = bool(out.to or out.readback) and name not in self.fed
            if out.pulse:
                out = _within(out, Limits(0, 100))
            outlet = Outlet(name, node.period, node.source, out, number, feeders, on_device)
            if decoupler := self.inverted_of.get(name):
                outlet = replace(outlet, decoupler=decoupler, onward=self._onward(name))
            yield outlet

    def _onward(self, name: str) -> Limits:
        """An output has the limits of a junction that it feeds, but not the rate limit."""
        if (node := self.fed.get(name)) is None or len(node.outs) > 1:
            return Limits()
        if isinstance(node.source, Loop):
            return node.source.setpoint_limits
        ((after, out),) = node.outs.items()
        rate = min(out.limits.rate, self._onward(after).rate)
        if isinstance(node.source, Characterizer):
            slopes = abs(np.diff(node.source.curve.out) / np.diff(node.source.curve.at))
            rate /= float(slopes[slopes > 0].min())
        return Limits(rate=rate)


def ticks_per_step(period: float, tick: float) -> int:
    """How many ticks make one period. Raises ValueError unless that is a whole number."""
    if not math.isclose(period / tick, ticks := round(period / tick)):
        raise ValueError(f"a period of {period:g} s is no whole multiple of {tick:g} s")
    return ticks


def _inverted_of(
    loops: Sequence[Loop], decouplers: Sequence[InvertedDecoupler]
) -> dict[str, InvertedDecoupler]:
    named = {loop.name: loop for loop in loops} if decouplers else {}
    found: dict[str, InvertedDecoupler] = {}
    for decoupler in decouplers:
        for name in decoupler.loops:
            if name not in named:
                raise ValueError(f"{decoupler.name} has the loop {name}, which does not exist")
            if name in found:
                raise ValueError(
                    f"{name} is a loop of both {found[name].name} and {decoupler.name}"
                )
            found[name] = decoupler
        decoupler.check_loops([named[name] for name in decoupler.loops])
    return found


def _node_of(junction: Junction) -> Node:
    outs = {f"{junction.name} to {out.to}": out for out in junction.outs()}
    if len(outs) < len(junction.outs()):
        raise ValueError("two loops drive the same output")
    return Node(junction, outs)


def _kind_of(node: Node) -> str:
    return node.source.kind if isinstance(node.source, Junction) else ""


def _within(out: Output, limits: Limits) -> Output:
    """An output without limits of its own takes those of what it feeds."""
    if (out.limits.low, out.limits.high) != (Limits.low, Limits.high):
        return out
    return replace(out, limits=replace(limits, rate=out.limits.rate))


def _responses(outlet: Outlet, kinds: Iterable[type[Block]]) -> Iterator[Element]:
    parts = (kind.linear_response(outlet) for kind in kinds if kind.serves(outlet))
    return filter(None, parts)
