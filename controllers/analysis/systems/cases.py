"""The linear cases of a system: operating points, a schedule's gains, a junction's pieces."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

from controllers.arrays import Floats
from controllers.blocks.core.outlet import Junction, Piece
from controllers.models.interconnection import OperatingPoint
from controllers.models.matrix import Process
from controllers.runtime.graph import Graph

MOST_CASES = 32
"""At one operating point. Past that, one thing is varied at a time."""


@dataclass(frozen=True)
class Case:
    processes: Sequence[Process]
    at: Mapping[str, float]
    """The values of some signals: those of the operating point, and of all schedules."""
    gains: Mapping[tuple[str, ...], Floats]
    """Of each junction, by the outlets that feed it."""
    where: str
    """Such as "load at 50"."""
    guesses: str
    """What `where` leaves out: the choices for which the processes may not hold."""


class _Choice(NamedTuple):
    at: Mapping[str, float]
    gains: Mapping[tuple[str, ...], Floats]
    label: str
    is_guess: bool = False


def cases_at(point: OperatingPoint, graph: Graph) -> tuple[list[Case], bool]:
    """Also whether these are all the combinations."""
    stated = [[_Choice({name: x}, {}, f"{name} at {x:g}")] for name, x in point.at.items()]
    choices = [*stated, *_schedule_points(point, graph), *_pieces(point, graph)]
    if complete := math.prod(map(len, choices)) <= MOST_CASES:
        combinations = [*product(*choices)]
    else:
        first = [each[0] for each in choices]
        combinations = [tuple(first), tuple(each[-1] for each in choices)]
        for n, each in enumerate(choices):
            combinations += [(*first[:n], other, *first[n + 1 :]) for other in each[1:]]
    return [_case(point, each) for each in combinations], complete


def _schedule_points(point: OperatingPoint, graph: Graph) -> Iterator[list[_Choice]]:
    points: dict[str, set[float]] = {}
    for outlet in graph.outlets:
        if outlet.loop and (schedule := outlet.loop.schedule) and schedule.signal not in point.at:
            # Gains between two stable sets need not be stable.
            between = ((a + b) / 2 for a, b in pairwise(schedule.at))
            points.setdefault(schedule.signal, set()).update(schedule.at, between)
    for name, values in points.items():
        yield [_Choice({name: x}, {}, f"{name} at {x:g}") for x in sorted(values)]


def _pieces(point: OperatingPoint, graph: Graph) -> Iterator[list[_Choice]]:
    for outlet in graph.of_junctions:
        if outlet.number == 0 and isinstance(outlet.source, Junction):
            pieces: list[Piece] = outlet.source.linear_pieces(outlet.feeders, point.at)
            yield [_Choice({}, {outlet.feeders: x.gains}, x.label, x.is_guess) for x in pieces]


def _case(point: OperatingPoint, choices: Sequence[_Choice]) -> Case:
    where, guesses = (
        " and ".join(each.label for each in choices if each.label and each.is_guess is guessed)
        for guessed in (False, True)
    )
    return Case(
        point.processes,
        {name: value for each in choices for name, value in each.at.items()},
        {name: value for each in choices for name, value in each.gains.items()},
        where,
        guesses,
    )
