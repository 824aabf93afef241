"""One run of a scenario: its site, its schedule, and the trace that it leaves."""

import math
from array import array
from pathlib import Path

import numpy as np

from controllers.arrays import Floats
from gateway.config.problems import ConfigError, Problems
from gateway.system.notation import format_duration
from gateway.workbench.scenario.configuration import scenario_config
from gateway.workbench.scenario.load import Scenario, check_name
from gateway.workbench.scenario.loops import Loops, common_period
from gateway.workbench.scenario.schedule import Schedule
from gateway.workbench.scenario.tables import NEED_A_TARGET, Expectation, FaultEvent, LoopEvent
from sim_plants.dcs import Site
from sim_plants.dcs.unit import FAULT
from sim_plants.models.plant import MICROS

MAX_SAMPLES = 1_000_000
MAX_CELLS = 40 * MAX_SAMPLES
READING = ".reading"
Trace = dict[str, Floats]


class Trial:
    """Raises ConfigError. With `external`, the controller is someone else's.

    A sample is taken as time leaves it, so it holds the answer to the readings beside it.
    """

    def __init__(
        self, scenario: Scenario, *, external: bool = False, gateway: Path | None = None
    ) -> None:
        self.scenario, unit = scenario, scenario.unit
        self.site = Site([unit], quirks=scenario.quirks)
        self.loops = None if external else Loops(scenario, self.site, gateway)
        faulted = {event.tag for event in scenario.events if isinstance(event, FaultEvent)}
        self._true = [signal.name for signal in unit.plant.measurements]
        self._plain = [n for n in unit.values if n not in self._true and not n.endswith(FAULT)]
        self._read = [name for name in self._true if name in unit.instruments or name in faulted]
        self.columns = [
            "time",
            *(self.loops.columns if self.loops else ()),
            *self._true,
            *self._plain,
            *(name + READING for name in self._read),
            *(self.loops.structures.columns if self.loops else ()),
        ]
        self._cells = array("d")

        problems = Problems()
        self.period = self.duration = 0.0
        with problems.at("period"):
            self.period = self._period()
            with problems.at("duration"):
                self.duration = self._duration()
        self.expectations = []
        for number, expectation in enumerate(scenario.expectations):
            with problems.at("expect", number):
                self.expectations.append(self._completed(expectation))
        if external:
            refuse_loop_events(scenario, problems)
        if problems.errors:
            raise ConfigError(scenario.path, problems.errors)
        Schedule(scenario, self.site, self.period, self.loops.operate if self.loops else None)
        self.site.at(0, self._arrive)
        self.site.advance(0)

    def trace(self) -> Trace:
        table = np.frombuffer(self._cells).reshape(-1, len(self.columns))
        return dict(zip(self.columns, table.T, strict=True))

    def _arrive(self) -> None:
        site = self.site
        if site.seconds >= self.duration:
            site.at(site.seconds, self._finish)  # after whatever else is due now
        else:
            site.on_leaving = self._sample
            site.at(site.seconds + self.period, self._arrive)

    def _finish(self) -> None:
        self._sample()
        self.site.stop()

    def _sample(self) -> None:
        unit, cells = self.scenario.unit, self._cells
        cells.append(self.site.seconds)
        if self.loops:
            cells.extend(self.loops.sample())
        cells.extend(map(unit.plant.values.__getitem__, self._true))
        cells.extend(map(unit.values.__getitem__, self._plain))
        cells.extend(map(unit.read_good, self._read))
        if self.loops:
            cells.extend(self.loops.structures.sample())

    def _period(self) -> float:
        table = self.scenario.table
        if self.loops is None:
            if table.period:
                return table.period
            if not (table.gateway or table.loops or self.scenario.unit.is_bundled):
                raise ValueError('is required: the time between two samples, such as "100ms"')
            return common_period(scenario_config(self.scenario)[0])
        period = table.period or self.loops.period
        if round(self.loops.period * MICROS) % round(period * MICROS):
            steps = format_duration(self.loops.period)
            raise ValueError(f"must go evenly into the periods of the loops, as {steps} does")
        return period

    def _duration(self) -> float:
        if (duration := self.scenario.table.duration) is None:
            raise ValueError('is required: how long the plant runs, such as "10min"')
        most = min(MAX_SAMPLES, MAX_CELLS // len(self.columns))
        if duration / self.period > most:
            raise ValueError(f"is over {most} periods of {format_duration(self.period)}")
        return duration

    def _completed(self, expectation: Expectation) -> Expectation:
        """Checked against the columns, and with the usual target if it has none."""
        tag, target = expectation.tag, expectation.target
        check_name(tag, self.columns[1:], "tag")
        is_a_mode = self.loops is not None and tag in self.loops.columns and tag.endswith(".mode")
        if is_a_mode != (list(expectation.limits) == ["mode"]) or (
            expectation.mode and not is_a_mode
        ):
            raise ValueError('mode goes alone with a tag such as "TIC-101.mode"')
        end = min(expectation.until, self.duration or math.inf)
        if round(end - expectation.start, 6) < 2 * self.period:
            raise ValueError("from must lie at least two periods before until, and before the end")
        if self.duration and self.duration < expectation.until < math.inf:
            raise ValueError("until lies past the end of the duration")
        if isinstance(target, str):
            check_name(target, (each for each in self.columns[1:] if each != tag), "other tag")
        elif target is None and expectation.limits.keys() & NEED_A_TARGET:
            target = self.setpoint_of(tag)
            if target is None:
                raise ValueError("needs a target: a number, or the name of a tag")
        return expectation.model_copy(update={"target": target, "until": end})

    def setpoint_of(self, column: str) -> str | None:
        """The plant's own, or such as TIC-101.setpoint for TIC-101.pv."""
        names = (
            self.scenario.unit.plant.setpoint_of(column),
            column.removesuffix(".pv") + ".setpoint",
        )
        return next((name for name in names if name in self.columns), None)


def refuse_loop_events(scenario: Scenario, problems: Problems) -> None:
    for number, event in enumerate(scenario.events):
        if isinstance(event, LoopEvent):
            advice = "only the plant runs here; to move one of its tags, use set"
            problems.add(("events", number, "loop"), advice)
