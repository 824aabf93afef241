"""Joins processes that share signals, and chooses the inputs with which to control them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from controllers.models.matrix import MAX_SIGNALS, Process, ProcessMatrix
from controllers.models.process import ProcessModel
from controllers.tuning.coupled import limits

_MUCH_BETTER = 10
"""The factor in the condition number for which a later input is taken before an earlier one."""


def connected(processes: Sequence[Process]) -> list[list[Process]]:
    """In groups that share no signal with each other."""
    groups: list[list[Process]] = []
    for process in processes:
        own = {*process.inputs, *process.outputs}
        joined = [g for g in groups if any(own & {*x.inputs, *x.outputs} for x in g)]
        members = [process, *(each for group in joined for each in group)]
        groups = [group for group in groups if group not in joined]
        groups.append([each for each in processes if each in members])
    return groups


def inputs_of(processes: Sequence[Process]) -> list[str]:
    return list(dict.fromkeys(name for each in processes for name in each.inputs))


def outputs_of(processes: Sequence[Process]) -> list[str]:
    return list(dict.fromkeys(name for each in processes for name in each.outputs))


def paths(
    processes: Sequence[Process], output: str, source: str, avoiding: Sequence[str] = ()
) -> list[ProcessModel]:
    """The models of all ways from one signal to another that pass none of `avoiding`."""
    causes: defaultdict[str, list[tuple[str, ProcessModel]]] = defaultdict(list)
    for process in processes:
        for i, j, model in process.model.elements():
            causes[process.outputs[i]].append((process.inputs[j], model))

    def walk(signal: str, seen: tuple[str, ...]) -> Iterator[ProcessModel]:
        for cause, model in causes[signal]:
            if cause in seen:
                raise ValueError(f"{cause} moves itself through the processes, in a circle")
            if cause == source:
                yield model
            elif cause not in avoiding:
                yield from (model * each for each in walk(cause, (*seen, cause)))

    return list(walk(output, (output,)))


def stages_of(
    processes: Sequence[Process], outputs: Sequence[str], inputs: Sequence[str]
) -> ProcessMatrix:
    """What each of `inputs` does to each of `outputs` while the other inputs stand still.

    An input may be one of the outputs, as in a cascade. If no process takes it as an input, the
    stage is the ratio of two rows, and the first of `inputs` must be the one valve.
    """
    if max(len(outputs), len(inputs)) > MAX_SIGNALS:
        raise ValueError(f"takes at most {MAX_SIGNALS} inputs and {MAX_SIGNALS} outputs")
    if set(inputs) <= set(inputs_of(processes)):
        rows = [[_element(processes, y, u, inputs) for u in inputs] for y in outputs]
        return ProcessMatrix(rows)
    valve, *inner = inputs
    chain = [*inner, *(name for name in outputs if name not in inner)]
    stages: dict[tuple[str, str], ProcessModel] = {}
    before = ProcessModel.power(0)
    for source, name in zip([valve, *chain], chain, strict=False):
        if (model := _element(processes, name, valve, ())) is None:
            raise ValueError(f"{valve} does not move {name}")
        ratio = model / before
        stages[name, source], before = replace(ratio, dead_time=max(ratio.dead_time, 0.0)), model
    return ProcessMatrix([[stages.get((y, u)) for u in inputs] for y in outputs])


def inside_out(processes: Sequence[Process], outputs: Sequence[str], valve: str) -> list[str]:
    """The outputs of one valve, from the one that answers soonest."""

    def lateness(name: str) -> tuple[float, float]:
        if (model := _element(processes, name, valve, ())) is None:
            raise ValueError(f"{valve} does not move {name}")
        lags = abs(1 / model.poles).sum() if model.is_rational else 1 / limits.crossover_of(model)
        return model.integrators, model.dead_time + float(lags)

    return sorted(outputs, key=lateness)


def choose_inputs(
    processes: Sequence[Process],
    outputs: Sequence[str],
    valves: Sequence[str],
    required: Sequence[str] = (),
) -> list[str]:
    """One for each output: the inner outputs of cascades, and as many of `valves` as are needed.

    The first valves are taken, as disturbances are usually listed last, unless others are
    conditioned ten times better. Raises ValueError if there are too few.
    """
    inner = [name for name in inputs_of(processes) if name in outputs]
    if (needed := len(outputs) - len(inner)) < 1:
        raise ValueError("every output is an input too, so the processes form a circle")
    if len(valves) == 1 < needed and not inner:
        return [*valves, *inside_out(processes, outputs, valves[0])[:-1]]
    if len(valves) < needed:
        raise ValueError(
            f"{len(valves)} inputs ({', '.join(valves)}) cannot hold {len(outputs)} outputs "
            f"({', '.join(outputs)}); choose {len(valves) + len(inner)} of the outputs"
        )
    order = inputs_of(processes).index
    choices = [sorted([*each, *inner], key=order) for each in combinations(valves, needed)]
    choices = [each for each in choices if set(required) <= set(each)] or choices
    if len(choices) == 1:
        return choices[0]
    gains = (limits.gains_at_rest(stages_of(processes, outputs, each)) for each in choices)
    conditions = [
        np.inf if limits.is_singular(each) else np.linalg.cond(limits.without_units(each))
        for each in gains
    ]
    good = _MUCH_BETTER * min(conditions)
    return next(each for each, size in zip(choices, conditions, strict=True) if size <= good)


def _element(
    processes: Sequence[Process], output: str, source: str, avoiding: Sequence[str]
) -> ProcessModel | None:
    if output == source or not (ways := paths(processes, output, source, avoiding)):
        return None
    # Only pairing and signs rest on this; the tuning and the verdict keep each way's dead time.
    soonest = min(each.dead_time for each in ways)
    first, *others = (replace(each, dead_time=soonest) for each in ways)
    total = sum(others, first)
    return total if total.numerator else None
