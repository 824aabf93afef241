"""The plant between the valves and the measurements, from processes that may feed each other."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

import numpy as np

from controllers.analysis import contour
from controllers.analysis.contour import UndecidedError
from controllers.arrays import Complexes, Floats
from controllers.models.interconnection import in_order_of_effect
from controllers.models.matrix import Process
from controllers.models.process import ProcessModel

Paths = tuple[ProcessModel, ...]
"""All the ways from one signal to another. They add up, each with its own dead time."""
PathMatrix = tuple[tuple[Paths, ...], ...]

MOST_PATHS = 1000
_SAME_POLE = 1e-4


def paths_from(moved: Collection[str], processes: Sequence[Process]) -> dict[str, dict[str, Paths]]:
    """For each signal that they reach, themselves included, the paths from each of `moved`."""
    causes = defaultdict[str, list[tuple[str, ProcessModel]]](list)
    for process in processes:
        for row, column, model in process.model.elements():
            causes[process.outputs[row]].append((process.inputs[column], model))
    found: dict[str, dict[str, Paths]] = {name: {name: (ProcessModel.power(0),)} for name in moved}
    count = 0
    for name in in_order_of_effect(processes):
        for cause, model in causes[name]:
            for source, paths in found.get(cause, {}).items():
                if (count := count + len(paths)) > MOST_PATHS:
                    raise UndecidedError(f"their processes form more than {MOST_PATHS} paths")
                own = found.setdefault(name, {})
                own[source] = (*own.get(source, ()), *(path * model for path in paths))
    return found


@lru_cache(maxsize=256)
def unstable_poles(matrix: PathMatrix) -> int:
    """Of the smallest system that has this matrix, so a pole that elements share counts once.

    One that a zero of its own element hides still counts.
    """
    each_path = [_unstable(model) for model in _models(matrix)]
    poles = np.concatenate([np.zeros(0, dtype=complex), *each_path])
    count = 0
    while poles.size:
        reach = _SAME_POLE * abs(poles[0])
        own, poles = poles[abs(poles - poles[0]) < reach], poles[abs(poles - poles[0]) >= reach]
        pole = own.mean()
        repeats = max(int(np.sum(abs(each - pole) < reach)) for each in each_path)
        distances = abs(np.concatenate([model.poles for model in _models(matrix)]) - pole)
        clear = 0.1 * distances[distances > reach].min(initial=abs(pole))
        near = max(clear * 1e-4 ** (1 / repeats), 100 * abs(own - pole).max())
        count += max(repeats, round(_pole_order(_values(matrix), pole, clear, near)))
    return count


@lru_cache(maxsize=256)
def integrators(matrix: PathMatrix) -> float:
    """Likewise. A level that two valves move has one."""
    models = _models(matrix)
    if (most := max((model.integrators for model in models), default=0)) <= 0:
        return 0.0
    speeds = [abs(root) for model in models for root in (*model.poles, *model.zeros)]
    clear = min(speeds + [1 / model.dead_time for model in models if model.dead_time], default=1.0)
    return max(most, _pole_order(_values(matrix), 0j, clear, 1e-4 * clear))


def _pole_order(
    matrix: Callable[[Complexes], Complexes], pole: complex, clear: float, near: float
) -> float:
    """McMillan's degree: the powers with which the singular values grow toward the pole."""
    values = matrix(pole + np.array([clear, near, near / 10]))
    for axis in 0, 1, 0, 1:  # units must not hide a channel
        sizes = abs(values[0]).max(axis=axis, keepdims=True)
        values = values / np.where(sizes > 0, sizes, 1)
    farther, nearer = np.linalg.svd(values[1:], compute_uv=False)
    is_real = nearer > 1e-13 * nearer[0]
    growth: Floats = np.log10(nearer[is_real] / farther[is_real])
    return float(growth.clip(0).sum())


def _unstable(model: ProcessModel) -> Complexes:
    if not (count := contour.unstable_roots(model.denominator)):
        return np.zeros(0, dtype=complex)
    poles = model.poles[abs(np.angle(model.poles)) < contour.ANGLE]
    if len(poles) != count:
        raise UndecidedError("a model's unstable poles lie too close together")
    return poles


def _models(matrix: PathMatrix) -> list[ProcessModel]:
    return [model for row in matrix for paths in row for model in paths]


def _values(matrix: PathMatrix) -> Callable[[Complexes], Complexes]:
    def values(s: Complexes) -> Complexes:
        rows = [[sum((model(s) for model in paths), 0 * s) for paths in row] for row in matrix]
        return np.moveaxis(np.array(rows), -1, 0)

    return values
