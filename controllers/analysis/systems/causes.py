"""Says why a system is unstable, in terms that point to the mend."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

from controllers.analysis.contour import UndecidedError
from controllers.analysis.systems.cases import Case
from controllers.analysis.systems.coverage import Coverage
from controllers.analysis.systems.network import Link, Network, exact
from controllers.analysis.systems.poles import Poles, poles_of
from controllers.analysis.systems.responses import Decoupled
from controllers.analysis.systems.wiring import Wiring
from controllers.blocks.decoupler import Decoupler
from controllers.laws.inverted import InvertedDecoupling
from controllers.runtime.graph import Graph


def cause_of(graph: Graph, coverage: Coverage, case: Case) -> str:
    """For a case whose poles do not all decay."""
    wiring = Wiring(graph, coverage, case)
    poles = poles_of(wiring.network)
    if not poles.unstable:
        return (
            "an integrator is hidden from the feedback, so they drift: the valves do not move the "
            "PVs independently at rest"
        )
    count = {1: "1 pole that does"}.get(poles.unstable, f"{poles.unstable} poles that do")
    finding = f"the closed system has {count} not decay"
    if alone := dict(_unstable_alone(graph, coverage, case, [*wiring.pv_of])):
        culprits = f"{' and '.join(alone)} {'is' if len(alone) == 1 else 'are each'} unstable"
        wrong_way = " and ".join(name for name, its in alone.items() if its.runs_away)
        hint = wrong_way and f"; check the action of {wrong_way}, and the signs"
        return f"{finding}, and {culprits} with the others in manual too{hint}"
    if not poles.runs_away:
        return finding
    if graph.outer_of or len(wiring.pv_of) == 1:
        return "the feedback is positive, so they run away; check the actions and the signs"
    return (
        "together their feedback is positive at rest (the Niederlinski index is negative), which "
        "no tuning mends; pair the valves and the PVs otherwise"
    )


@lru_cache(maxsize=256)
def is_stable_inside(decoupling: InvertedDecoupling, period: float) -> bool:
    """Whether the decoupler's own loop, det(I - D), is stable. Raises UndecidedError."""
    places = tuple(range(decoupling.process.shape[0]))
    link = Link(places, places, Decoupled(decoupling, period, places, places))
    return poles_of(Network((exact(period),) * len(places), (link,))).decay


def hidden_mode(graph: Graph, coverage: Coverage) -> str:
    """Of a decoupler, by its own model, whatever the loops do. Empty if none has one that grows."""
    for each in graph.inverted:
        with suppress(UndecidedError):
            if not is_stable_inside(each.decoupling, graph[each.loops[0]].period):
                return (
                    f"decoupler {each.name} is unstable inside: the process has a zero in the "
                    "right half plane, or this pairing is the wrong one"
                )
    for outlet in graph.of_junctions:
        decoupler = outlet.source
        if outlet.number or not isinstance(decoupler, Decoupler):
            continue
        poles = decoupler.matrices.hidden_poles
        if (poles.real >= 0).any() and not all(map(coverage.is_modelled, decoupler.states)):
            return (
                f"decoupler {decoupler.name} cancels a zero at {poles.real.max():+.3g}/s, "
                "which leaves a pole there that no loop sees; use single loops, or a static "
                "decoupler"
            )
    return ""


def _unstable_alone(
    graph: Graph, coverage: Coverage, case: Case, loops: list[str]
) -> Iterator[tuple[str, Poles]]:
    for name in loops if len(loops) > 1 else ():
        network = Wiring(graph, coverage, case, [x for x in loops if x != name]).network
        with suppress(UndecidedError):
            if not network.unstable_poles and (poles := poles_of(network)).unstable:
                yield name, poles
