"""Loops around processes, as far as they are known before they are tuned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers import (
    Action,
    Decoupler,
    Decoupling,
    Fopid,
    InvertedDecoupler,
    InvertedDecoupling,
    Loop,
    Mode,
    Output,
    Process,
    ProcessMatrix,
    ProcessModel,
)
from controllers.analysis import SystemVerdict, judge_system
from controllers.analysis.sampling import held_model
from controllers.arrays import Complexes, Floats
from controllers.runtime import Junction
from controllers.tuning.coupled import limits, stages

_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600)
_ROUND_PERIODS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, *_ROUND_SECONDS)
_SAMPLES_A_RADIAN = 20
_FASTEST = 0.35
"""Crossover times period. A faster loop would not bear a write that lands one period late."""


@dataclass(frozen=True)
class Pair:
    """A loop without its gains. It `moves` an input of a process, or the PV of its inner loop."""

    name: str
    pv: str
    moves: str
    period: float
    pv_filter: float = 0.0


@dataclass(frozen=True, eq=False)
class Structure:
    """`paired` has a row for each pair's PV, and a column for what each pair moves.

    Gains are an array with a row of kp and a row of ki, both positive; `signs` gives the actions.
    """

    processes: Sequence[Process]
    pairs: Sequence[Pair]
    paired: ProcessMatrix
    decoupling: Decoupling | InvertedDecoupling | None = None

    def __post_init__(self) -> None:
        for process in self.processes:
            for i, j, model in process.model.elements():
                element = f"the element from {process.inputs[j]} to {process.outputs[i]}"
                if model.relative_order < 0:
                    raise ValueError(f"{element} is improper: its numerator has the higher order")
        for pv, row in zip(self.pvs, self._paths, strict=True):
            if any((x.poles.real >= -1e-9 * abs(x.poles)).any() for ways in row for x in ways):
                raise ValueError(
                    f"{pv} runs away or rings for ever by itself; every element must settle or "
                    "integrate. Tune that loop with `robust`, and judge the whole with `check`"
                )

    @property
    def is_inverted(self) -> bool:
        return isinstance(self.decoupling, InvertedDecoupling)

    @cached_property
    def pvs(self) -> list[str]:
        return [each.pv for each in self.pairs]

    @cached_property
    def valves(self) -> list[str]:
        return [each.moves for each in self.pairs if each.moves not in self.pvs]

    @cached_property
    def period(self) -> float:
        """The shortest."""
        return min(each.period for each in self.pairs)

    @cached_property
    def elements(self) -> list[ProcessModel]:
        """The paired ones, with any delay that the decoupler adds."""
        if isinstance(self.decoupling, InvertedDecoupling):
            return list(self.decoupling.realise(self.period).channels)
        return [model for i, j, model in self.paired.elements() if i == j]

    @cached_property
    def signs(self) -> Floats:
        if isinstance(self.decoupling, Decoupling):
            return np.ones(len(self.pairs))
        return np.sign([each.gain for each in self.elements])

    @cached_property
    def inner(self) -> dict[int, int]:
        """The inner loop of each outer one."""
        moved = enumerate(each.moves for each in self.pairs)
        return {k: self.pvs.index(name) for k, name in moved if name in self.pvs}

    @cached_property
    def levels(self) -> list[list[int]]:
        """The loops, from those at the valves outward."""
        levels = [[k for k in range(len(self.pairs)) if k not in self.inner]]
        while outer := [k for k, inner in self.inner.items() if inner in levels[-1]]:
            levels.append(outer)
        if sum(map(len, levels)) < len(self.pairs):
            raise ValueError("the loops set each other's setpoints in a circle")
        return levels

    @cached_property
    def fastest(self) -> Floats:
        """The highest crossover of each loop that the period and the noise allow, in rad/s."""
        speeds = []
        for each, model in zip(self.pairs, self.elements, strict=True):
            speed = _FASTEST / each.period
            if model.dead_time < each.period:
                speed = speed / 3 if model.integrators else min(speed, limits.gain_limit_of(model))
            speeds.append(speed)
        return np.array(speeds)

    @cached_property
    def speeds(self) -> Floats:
        """About where each loop can cross over, in rad/s."""
        speeds = np.minimum(self.fastest, [limits.crossover_of(each) for each in self.elements])
        for outer in (k for level in self.levels[1:] for k in level):
            speeds[outer] = min(speeds[outer], speeds[self.inner[outer]] / 2)
        return speeds

    @cached_property
    def slowest_corner(self) -> float:
        models = [x for row in self._paths for ways in row for x in ways]
        corners = [abs(np.append(x.poles, x.zeros)) for x in models]
        delays = [1 / x.dead_time for x in models if x.dead_time]
        return float(np.concatenate([self.speeds, delays, *corners]).min())

    def plant(self, s: Complexes) -> Complexes:
        """From the valves, held for the shortest period, to the PVs."""
        values = np.zeros((len(s), len(self.pvs), len(self.valves)), dtype=complex)
        for i, row in enumerate(self._paths):
            for j, ways in enumerate(row):
                for way in ways:
                    values[:, i, j] += held_model(way, self.period)(s) * np.exp(-s * way.dead_time)
        return values

    def mixer(self, s: Complexes) -> Complexes:
        """From the loops' outputs to the valves."""
        identity, decoupling = np.eye(len(self.pairs), dtype=complex), self.decoupling
        if isinstance(decoupling, InvertedDecoupling):
            delays = np.exp(-np.outer(s, decoupling.realise(self.period).input_delays))
            inner = np.linalg.inv(identity - decoupling.response(self.period, s))
            return np.asarray(delays[:, :, None] * inner)
        matrix = decoupling.f + 0j if decoupling else identity[self.levels[0]]
        return np.broadcast_to(matrix, (len(s), *matrix.shape))

    def loops(self, gains: Floats) -> list[Loop]:
        """Those that have gains, as a `Bank` takes them."""
        loops = []
        for k, each in enumerate(self.pairs):
            to = self.pairs[self.inner[k]].name if k in self.inner else each.moves
            loops.append(
                Loop(
                    each.name,
                    each.period,
                    Fopid(*gains[:, k].tolist()),
                    Action.REVERSE if self.signs[k] > 0 else Action.DIRECT,
                    each.pv,
                    Output(None if isinstance(self.decoupling, Decoupling) else to),
                    mode=Mode.CASCADE if k in self.inner.values() else Mode.AUTO,
                    pv_filter=each.pv_filter,
                )
            )
        return loops

    def junctions(self) -> list[Junction | InvertedDecoupler]:
        names = [each.name for each in self.pairs]
        name = "the decoupler"
        if isinstance(self.decoupling, InvertedDecoupling):
            return [InvertedDecoupler(name, self.decoupling, names)]
        outs = [Output(valve) for valve in self.valves]
        return [Decoupler(name, self.decoupling, names, outs)] if self.decoupling else []

    def judge(
        self, gains: Floats, factors: Sequence[float] | None = None, *, integrity: bool = True
    ) -> SystemVerdict:
        """With the gain of each valve times its factor, of which the decoupler knows nothing."""
        of = dict(zip(self.valves, factors or (), strict=False))
        processes = []
        for x in self.processes:
            model = x.model.with_input_gains([of.get(name, 1.0) for name in x.inputs])
            processes.append(Process(x.name, x.inputs, x.outputs, model, dict(x.at)))
        return judge_system(self.loops(gains), processes, self.junctions(), integrity=integrity)

    @cached_property
    def _paths(self) -> list[list[list[ProcessModel]]]:
        return [[stages.paths(self.processes, y, u) for u in self.valves] for y in self.pvs]


def suitable_period(elements: Sequence[ProcessModel]) -> float:
    """A round period at which sampling costs the fastest of these loops under 2° of phase."""
    longest = 1 / (_SAMPLES_A_RADIAN * max(map(limits.crossover_of, elements)))
    fitting = [x for x in _ROUND_PERIODS if x < longest or math.isclose(x, longest)]
    return float(max(fitting, default=_ROUND_PERIODS[0]))
