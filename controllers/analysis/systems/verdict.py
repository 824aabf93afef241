"""The verdict on a set of loops that act on each other."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from controllers.analysis.contour import UndecidedError
from controllers.analysis.margins import Margins
from controllers.analysis.stability import EDGE_MS
from controllers.analysis.systems.cases import Case, cases_at
from controllers.analysis.systems.causes import cause_of, hidden_mode
from controllers.analysis.systems.coverage import Coverage
from controllers.analysis.systems.margins import SystemMargins, margins_of
from controllers.analysis.systems.network import Network
from controllers.analysis.systems.poles import poles_of
from controllers.analysis.systems.wiring import Wiring
from controllers.analysis.tolerance import LIKELY_ERROR
from controllers.blocks.core.loop import InvertedDecoupler, Loop
from controllers.blocks.core.outlet import Junction
from controllers.models.interconnection import operating_points
from controllers.models.matrix import Process
from controllers.runtime.graph import Graph

MOST_LOOPS = 32
_MOST_INPUTS_APART = 3
_FRAGILE = f"errors of {100 * LIKELY_ERROR:g} % in the valves' gains can make the loops unstable"


@dataclass(frozen=True)
class SystemVerdict:
    """Each figure is the worst over the operating points, schedules and junctions' pieces."""

    loops: Sequence[str]
    stable: bool | None
    """None if it cannot be judged."""
    reason: str = ""
    """Why the system is not stable, or why that is not known."""
    margins: SystemMargins | None = None
    """Only of a stable system."""
    loop_margins: Mapping[str, Margins] = field(default_factory=dict)
    """Of each loop, broken at its PV, with the others closed."""
    integrity: Mapping[str, bool | None] = field(default_factory=dict)
    """For each loop, whether the others stay stable while it is in manual."""
    warnings: Sequence[str] = ()
    is_fragile: bool = False
    """Errors of 10 % in the inputs' gains can make it unstable."""

    def as_json(self) -> dict[str, Any]:
        return {
            "loops": [*self.loops],
            "stable": self.stable,
            "reason": self.reason or None,
            "margins": self.margins.as_json() if self.margins else None,
            "integrity": dict(self.integrity) or None,
            "fragile": self.is_fragile,
            "warnings": [*self.warnings],
        }


def judge_system(
    loops: Sequence[Loop],
    processes: Sequence[Process],
    junctions: Sequence[Junction | InvertedDecoupler] = (),
    *,
    integrity: bool = True,
    margins: bool = True,
) -> SystemVerdict:
    """Whether these loops together hold these processes stable, and by what margins.

    `loops` and `junctions` are as for a `Bank`, and are judged as it runs them: each loop at its
    own period, with its output held. Dead times are exact. The test is Nyquist's criterion on
    det(I + G·C), with the unstable poles of G counted by their McMillan degree (Skogestad and
    Postlethwaite, 2005), so a mode that a decoupler cancels still counts. To save time,
    `margins` can be left out, and with `integrity` the tests for a loop in manual and a wrong gain.
    Raises ValueError if the parts do not fit together.

    >>> from controllers import Action, Fopid, Output, ProcessMatrix
    >>> def pair(cross):
    ...     own, other = "1/(10*s+1)", f"{cross}/(10*s+1)"
    ...     model = ProcessMatrix.parse([[own, other], [other, own]])
    ...     loops = [
    ...         Loop(f"C{n}", 1.0, Fopid(1, 0.1), Action.REVERSE, f"y{n}", Output(f"u{n}"))
    ...         for n in (1, 2)
    ...     ]
    ...     return judge_system(loops, [Process("P", ["u1", "u2"], ["y1", "y2"], model)])
    >>> print(pair(0.5).margins)
    Ms 1.08, gain margin 13.3
    >>> pair(2).stable
    False
    """
    names = [loop.name for loop in loops]
    if len(loops) > MOST_LOOPS:
        return SystemVerdict(names, None, f"no more than {MOST_LOOPS} loops are judged together")
    graph = Graph(loops, junctions)
    try:
        with np.errstate(all="ignore"):
            return _Judge(graph, processes, names).verdict(integrity, margins)
    except UndecidedError as error:
        return SystemVerdict(names, None, str(error))
    except np.linalg.LinAlgError:
        return SystemVerdict(names, None, "their numbers are too large or too small")


def is_system_stable(
    loops: Sequence[Loop],
    processes: Sequence[Process],
    junctions: Sequence[Junction | InvertedDecoupler] = (),
) -> bool | None:
    """The verdict of `judge_system` alone."""
    return judge_system(loops, processes, junctions, integrity=False, margins=False).stable


class _Judge:
    def __init__(self, graph: Graph, processes: Sequence[Process], names: list[str]) -> None:
        self._graph, self._names = graph, names
        self._cases: list[tuple[Coverage, Case]] = []
        self._warnings: list[str] = []
        for point in operating_points(processes):
            coverage, (cases, complete) = Coverage(graph, point), cases_at(point, graph)
            self._cases += [(coverage, case) for case in cases]
            if not complete and not self._warnings:
                self._warnings.append(
                    "their schedules and junctions have too many combinations, so each was varied "
                    "by itself"
                )

    def verdict(self, with_integrity: bool, with_margins: bool) -> SystemVerdict:
        hidden = hidden_mode(self._graph, self._cases[0][0])
        stable, reason = (False, hidden) if hidden else self._holds(())
        if stable is not False and (gap := next(self._gaps(), "")):
            stable, reason = None, gap
        verdict = SystemVerdict(self._names, stable, reason, warnings=self._warnings)
        if stable and with_integrity and self._is_fragile():
            verdict = replace(verdict, is_fragile=True, warnings=[_FRAGILE, *verdict.warnings])
        if stable and with_margins:
            verdict = self._with_margins(verdict)
        return self._with_integrity(verdict) if verdict.stable and with_integrity else verdict

    def _gaps(self) -> Iterator[str]:
        for coverage, case in self._cases:
            yield from (_placed(case.where, gap) for gap in coverage.gaps.values())

    def _holds(self, in_manual: Collection[str]) -> tuple[bool | None, str]:
        """A system that is stable under some guesses and not under others cannot be judged."""
        failures: dict[str, tuple[Coverage, Case]] = {}
        holds_somewhere, undecided = set(), ""
        for coverage, case in self._cases:
            try:
                if _poles_of(Wiring(self._graph, coverage, case, in_manual).network).decay:
                    holds_somewhere.add(case.where)
                else:
                    failures.setdefault(case.where, (coverage, case))
            except UndecidedError as error:
                undecided = str(error)
        for where, (coverage, case) in failures.items():
            if where not in holds_somewhere:
                cause = "" if in_manual else cause_of(self._graph, coverage, case)
                return False, _placed(where, cause)
        for _, case in failures.values():
            return None, (
                f"they are unstable with {case.guesses}, and stable elsewhere; "
                "state in at of the process where the valve stood when its model was taken"
            )
        return (None, undecided) if undecided else (True, "")

    def _with_margins(self, verdict: SystemVerdict) -> SystemVerdict:
        wholes, of_loops = [], dict[str, Margins]()
        for coverage, case in self._cases:
            wiring = Wiring(self._graph, coverage, case)
            if not wiring.pv_of:
                continue
            whole, each = _margins_of(wiring.network)
            wholes.append(whole)
            for name, place in wiring.pv_of.items():
                of_loops[name] = max(
                    of_loops.get(name, each[place]), each[place], key=lambda x: x.ms
                )
        worst = replace(
            max(wholes, key=lambda each: each.ms),
            ms_balanced=max(each.ms_balanced for each in wholes),
            gain=min((each.gain for each in wholes if each.gain), default=None),
            gain_low=max((each.gain_low for each in wholes if each.gain_low), default=None),
        )
        if worst.ms_balanced > EDGE_MS:
            return replace(verdict, stable=False, reason="they are on the very edge of stability")
        return replace(verdict, margins=worst, loop_margins=of_loops)

    def _is_fragile(self) -> bool:
        """It counts poles, so that a start or a reload need not wait for the margins."""
        networks = (Wiring(self._graph, *each).network for each in self._cases)
        with suppress(UndecidedError):
            return not all(_poles_of(x).decay for each in networks for x in _with_errors(each))
        return True

    def _with_integrity(self, verdict: SystemVerdict) -> SystemVerdict:
        integrity = {name: self._holds([name])[0] for name in self._names}
        warnings = [
            f"with {name} in manual or in fault, or its valve at a limit, the other loops "
            + ("are unstable" if holds is False else "cannot be judged")
            for name, holds in integrity.items()
            if not holds
        ]
        return replace(verdict, integrity=integrity, warnings=[*verdict.warnings, *warnings])


def _with_errors(network: Network) -> Iterator[Network]:
    """Each input's gain too high or too low. With many inputs, only all the same way."""
    factors, count = (1 + LIKELY_ERROR, 1 - LIKELY_ERROR), len(network.valves)
    if count <= _MOST_INPUTS_APART:
        return map(network.with_input_gains, product(factors, repeat=count))
    return (network.with_input_gains([each] * count) for each in factors)


def _placed(where: str, text: str) -> str:
    return f"with {where}, {text}" if where else text


_poles_of = lru_cache(maxsize=256)(poles_of)


@lru_cache(maxsize=1024)
def _margins_of(network: Network) -> tuple[SystemMargins, list[Margins]]:
    return margins_of(network, _poles_of(network).frequencies)
