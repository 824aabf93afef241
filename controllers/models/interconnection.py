"""How several processes make one plant: as stages, side by side, or at several operating points."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from controllers.models.matrix import Process


class OperatingPoint(NamedTuple):
    at: Mapping[str, float]
    processes: Sequence[Process]
    """Those that hold there."""


def operating_points(processes: Sequence[Process]) -> list[OperatingPoint]:
    """A process without `at` holds at each of them."""
    stated = dict.fromkeys(frozenset(process.at) for process in processes)
    points = [each for each in stated if not any(each < other for other in stated)]
    return [
        OperatingPoint(dict(sorted(at)), [x for x in processes if at.issuperset(x.at)])
        for at in points or [frozenset()]
    ]


def in_order_of_effect(processes: Iterable[Process]) -> list[str]:
    """Their signals, each after all that move it. Raises ValueError for a circle."""
    order: TopologicalSorter[str] = TopologicalSorter()
    for process in processes:
        for row, column, _ in process.model.elements():
            order.add(process.outputs[row], process.inputs[column])
    try:
        return [*order.static_order()]
    except CycleError as error:
        raise ValueError(
            f"the signals move each other in a circle: {' -> '.join(error.args[1])}; "
            "give the models from the valves, with the circle in them"
        ) from None
