"""Which loops a system's models cover, and what is missing for the others."""

from collections.abc import Iterator
from itertools import chain

from controllers.analysis.systems.plant import paths_from
from controllers.blocks.core.loop import Loop
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.decoupler import Decoupler
from controllers.models.interconnection import OperatingPoint
from controllers.runtime.graph import Graph


def output_of(loop: str) -> str:
    """As an input of a process: the loop's own output, before any junction. No tag is so named."""
    return f"\0{loop}"


class Coverage:
    def __init__(self, graph: Graph, point: OperatingPoint) -> None:
        self._graph, self._at = graph, point.at
        self._inputs = {name for process in point.processes for name in process.inputs}
        setpoints = (outlet.loop.setpoint for outlet in graph.outlets if outlet.loop)
        self._inputs.update(name for name in setpoints if isinstance(name, str))
        outputs = {name for process in point.processes for name in process.outputs}
        self.moved: dict[str, Outlet] = {output_of(x.name): x for x in graph.outlets if x.loop}
        """The signals that follow an outlet at once. A valve's position counts as its command."""
        for outlet in (each for each in graph.outlets if each.on_device):
            names = outlet.out.to, outlet.readback
            self.moved |= {name: outlet for name in names if name and name not in outputs}
        self._modelled = {*paths_from(self.moved, point.processes)}
        self.own_plants = [each for each in self._decouplers() if self._needs_own_plant(each)]
        """The decouplers whose a, b and c stand in for a process."""
        self._of_own_plants = {x for each in self.own_plants for x in self.signals_of(each)}
        self.gaps = {
            outlet.name: gap
            for outlet in reversed(graph.outlets)
            if outlet.loop and (gap := self._gap(outlet.loop))
        }
        """For each loop that cannot be judged, why not. The inner loops come first."""

    def _decouplers(self) -> Iterator[Decoupler]:
        firsts = (outlet.source for outlet in self._graph.of_junctions if outlet.number == 0)
        return (each for each in firsts if isinstance(each, Decoupler))

    def _needs_own_plant(self, decoupler: Decoupler) -> bool:
        plant, graph = decoupler.matrices.plant, self._graph
        moves = [name for loop in decoupler.loops for name in graph.downstream(loop)]
        fed = (graph.fed[name].source for name in moves if name in graph.fed)
        if plant is None or any(isinstance(each, Loop) for each in fed):
            return False
        known = [name in self._modelled for name in self.signals_of(decoupler)]
        # Beside a process, it would be a second copy of each pole that does not decay.
        return not any(known) or (not all(known) and plant.settles)

    def signals_of(self, decoupler: Decoupler) -> list[str]:
        """Its states, then the PVs of its loops."""
        loops = (self._graph[name].loop for name in decoupler.loops)
        return [*decoupler.states, *(str(loop.pv) for loop in loops if loop)]

    def is_modelled(self, signal: str) -> bool:
        """Whether the processes say how the valves move it."""
        return signal in self._modelled

    def is_moved(self, signal: str) -> bool:
        return signal in self._modelled or signal in self._of_own_plants

    def _gap(self, loop: Loop) -> str:
        junction = self._graph.junction_fed_by(loop.name)
        if any(junction is each for each in self.own_plants):
            return ""
        needed = [str(loop.pv), *(junction.signals() if junction else ())]
        unknown = (
            f"no process leads from the valves to {name}; add it to the outputs of one"
            for name in needed
            if not self.is_moved(name)
        )
        return next(chain(self._unknown_effects(self._graph[loop.name]), unknown), "")

    def _unknown_effects(self, outlet: Outlet) -> Iterator[str]:
        if not self._inputs.isdisjoint(x for x, its in self.moved.items() if its is outlet):
            return
        if (node := self._graph.fed.get(outlet.name)) is None:
            yield f"no process says what {outlet.out.to} does; add it to the inputs of one"
        elif (of := self._graph.ratio_of.get(str(outlet.out.to))) and of not in self._at:
            yield f"the gain of a ratio depends on {of}; add its usual value to at of the process"
        elif not any(node.source is each for each in self.own_plants):
            for name in node.outs:
                yield from self._unknown_effects(self._graph[name])
