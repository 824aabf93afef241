"""Puts a scenario's events on the agenda of a site."""

from collections.abc import Callable
from functools import partial

from gateway.workbench.scenario.load import Scenario
from gateway.workbench.scenario.tables import FaultEvent, LoopEvent, SetEvent
from sim_plants.dcs import Site, Tag, TagFault
from sim_plants.dcs.panel import PROTOCOLS
from sim_plants.dcs.unit import FAULT


class Schedule:
    """A ramp moves once a `period`. `operate` carries out the events that concern a loop."""

    def __init__(
        self,
        scenario: Scenario,
        site: Site,
        period: float,
        operate: Callable[[LoopEvent], None] | None = None,
    ) -> None:
        self._site, self._plant, self._period = site, scenario.unit.name, period
        self._latest: dict[Tag, SetEvent] = {}
        for event in scenario.events:
            match event:
                case SetEvent():
                    site.at(event.at, partial(self._set, event))
                case FaultEvent():
                    site.at(event.at, partial(self._break, event))
                case LoopEvent() if operate:
                    site.at(event.at, partial(operate, event))

    def _set(self, event: SetEvent) -> None:
        for name, value in event.set.items():
            tag = self._site.tags[f"{self._plant}.{name}"]
            self._latest[tag] = event
            self._ramp(event, tag, tag.unit.values[name], value, 0)

    def _ramp(self, event: SetEvent, tag: Tag, start: float, end: float, steps: int) -> None:
        if self._latest[tag] is not event:
            return
        if (elapsed := steps * self._period) >= event.over:
            self._site.set(tag, end)
            return
        self._site.set(tag, start + (end - start) * elapsed / event.over)
        following = partial(self._ramp, event, tag, start, end, steps + 1)
        self._site.at(event.at + min(elapsed + self._period, event.over), following)

    def _break(self, event: FaultEvent) -> None:
        site = self._site
        if event.delay is not None:
            site.set(site.tags["sim.reply_delay"], event.delay)
        if isinstance(event.fault, TagFault):
            switches = [f"{self._plant}.{event.tag}{FAULT}"]
        else:
            switches = [f"sim.{each}_fault" for each in PROTOCOLS if event.link in (each, None)]
        for switch in switches:
            site.set(site.tags[switch], float(event.fault), event.lasting)
