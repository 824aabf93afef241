"""Which outputs to control with which inputs, before any loop is tuned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from controllers import Decoupling, InvertedDecoupling, Process, ProcessMatrix, ProcessModel
from controllers.tuning.coupled import stages
from controllers.tuning.coupled.pairing import Interaction, Pairing, pair
from controllers.tuning.coupled.structure import Pair, Structure, suitable_period


class KnownLoop(NamedTuple):
    """What is already settled about the loop on one output."""

    name: str
    period: float | None = None
    pv_filter: float = 0.0


@dataclass(frozen=True, eq=False)
class Plan:
    """`interaction` has a row for each of `outputs`, and a column for each of `inputs`."""

    processes: Sequence[Process]
    outputs: Sequence[str]
    inputs: Sequence[str]
    interaction: Interaction
    given_pairing: Pairing | None = None
    known: Mapping[str, KnownLoop] = field(default_factory=dict)
    """By output."""
    inner_loops: Mapping[str, ProcessModel] = field(default_factory=dict)
    """By input: the closed loop that holds it, which keeps its gains. No decoupler knows of it."""

    @property
    def pairing(self) -> Pairing:
        return self.given_pairing or self.interaction.pairing

    @property
    def is_cascade(self) -> bool:
        return not set(self.inputs).isdisjoint(self.outputs)

    @property
    def whole_process(self) -> str | None:
        """The name of the one that has all the inputs and outputs."""
        for each in self.processes:
            if set(self.inputs) <= set(each.inputs) and set(self.outputs) <= set(each.outputs):
                return each.name
        return None

    def named(self, pairing: Pairing) -> dict[str, str]:
        return {name: self.inputs[j] for name, j in zip(self.outputs, pairing, strict=True)}

    def structure(
        self,
        period: float | None = None,
        pairing: Pairing | None = None,
        decoupling: Decoupling | InvertedDecoupling | None = None,
    ) -> Structure:
        """Without `period`, a loop keeps its known one, or gets one that suits the process.

        The loops of a decoupler all get the shortest.
        """
        named = self.named(pairing := pairing or self.pairing)
        paired = self.interaction.process.select(range(len(pairing)), pairing)
        loops = [self.known.get(pv, KnownLoop(f"{pv}_loop")) for pv in self.outputs]
        shared = period or min((each.period for each in loops if each.period), default=None)
        if shared is None:
            valves = [name for name in self.inputs if name not in self.outputs]
            ways = (stages.paths(self.processes, y, u) for y in self.outputs for u in valves)
            shared = suitable_period(
                [way for each in ways for way in each]
                if self.is_cascade
                else [model for i, j, model in paired.elements() if i == j]
            )
        same = period or decoupling
        pairs = [
            Pair(x.name, pv, named[pv], shared if same else x.period or shared, x.pv_filter)
            for x, pv in zip(loops, self.outputs, strict=True)
        ]
        return Structure([*map(self._with_inner_loops, self.processes)], pairs, paired, decoupling)

    def _with_inner_loops(self, process: Process) -> Process:
        before = [self.inner_loops.get(name) for name in process.inputs]
        if not any(before):
            return process
        rows = [
            [x * inner if x and inner else x for x, inner in zip(row, before, strict=True)]
            for row in process.model.rows
        ]
        model = ProcessMatrix(rows)
        return Process(process.name, process.inputs, process.outputs, model, dict(process.at))


def plan(
    processes: Sequence[Process],
    outputs: Sequence[str] = (),
    inputs: Sequence[str] = (),
    pairing: Mapping[str, str] | None = None,
    known: Mapping[str, KnownLoop] | None = None,
) -> Plan:
    """Chooses an input for each of `outputs` (by default all), from among `inputs` (all).

    An output that is another process's input becomes the inner loop of a cascade. So does the
    quicker of two outputs that have only one input. `pairing` gives some or all outputs their
    input, or their inner loop's output. Raises ValueError, with the cause, if the outputs cannot
    be controlled so.

    >>> from controllers import ProcessMatrix
    >>> model = ProcessMatrix.parse([["2/((s+1)*(9*s+1))"], ["1/(s+1)"]])
    >>> found = plan([Process("heater", ["valve"], ["outlet", "flow"], model)])
    >>> found.named(found.pairing)
    {'outlet': 'flow', 'flow': 'valve'}
    """
    for one, other in combinations(processes, 2):
        if set(one.inputs) & set(other.inputs) and set(one.outputs) & set(other.outputs):
            raise ValueError(
                f"{one.name} and {other.name} both lead from the same input to the same output; "
                "choose the operating point to design for (--name)"
            )
    given = dict(pairing or {})
    all_outputs, all_inputs = stages.outputs_of(processes), stages.inputs_of(processes)
    _require_among([*outputs, *given], all_outputs, "output")
    chosen = [name for name in all_outputs if name in outputs or not outputs]
    _require_among([*given], chosen, "chosen output")
    _require_among(inputs, all_inputs, "input")
    _require_among([x for x in given.values() if x not in chosen], all_inputs, "input")
    if twice := next((x for x in given.values() if [*given.values()].count(x) > 1), None):
        raise ValueError(f"{twice} is paired with two outputs")

    free = [name for name in all_inputs if name not in all_outputs]
    valves = [x for x in free if x in inputs or x in given.values() or not inputs]
    if not valves:
        raise ValueError(f"one of the inputs must be a valve: {', '.join(free) or 'there is none'}")
    if len(given) == len(chosen):
        columns = _in_order(given, all_inputs)
    else:
        columns = stages.choose_inputs(processes, chosen, valves, [*given.values()])
    if unknown := [name for name in columns if name in all_outputs and name not in chosen]:
        raise ValueError(f"{unknown[0]} is an output that no loop holds, so no loop can move it")
    matrix = stages.stages_of(processes, chosen, columns)
    interaction, order = pair(matrix), None
    if given:
        _require_among([*given.values()], columns, "chosen input")
        ranking = interaction.ranking
        for output, name in given.items():
            if matrix[at := (chosen.index(output), columns.index(name))] is None:
                raise ValueError(f"{name} does not move {output}, so they cannot be paired")
            ranking = ranking[ranking[:, at[0]] == at[1]]
        if not len(ranking):
            raise ValueError("that pairing leaves an output without an input that moves it")
        order = tuple(ranking[0].tolist())
    return Plan(processes, chosen, columns, interaction, order, known or {})


def _in_order(pairing: Mapping[str, str], inputs: Sequence[str]) -> list[str]:
    """As the processes list them; or from the valve outward, if a stage is a ratio of rows."""
    if set(pairing.values()) <= set(inputs):
        return [name for name in inputs if name in pairing.values()]
    outer_of = {inner: outer for outer, inner in pairing.items()}
    chain = [name for name in outer_of if name not in pairing][:1]
    while chain and outer_of[chain[-1]] in outer_of:
        chain.append(outer_of[chain[-1]])
    if len(chain) < len(pairing):
        raise ValueError(
            "a cascade within one process must be one chain from one valve; "
            "give each stage a process of its own"
        )
    return chain


def _require_among(names: Sequence[str], known: Sequence[str], role: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{name} is not among the {role}s, which are {', '.join(known)}")
