"""The plants of one simulator, their tags and their time. No I/O."""

import heapq
import itertools
import logging
import math
import time
from collections.abc import Callable, Sequence
from functools import partial

from sim_plants.dcs.faults import LinkFault, Quirks
from sim_plants.dcs.panel import PROTOCOLS, Panel
from sim_plants.dcs.tags import Tag, panel_tags, plant_tags
from sim_plants.dcs.unit import Unit
from sim_plants.models.plant import MICROS

log = logging.getLogger(__name__)

# Real time is taken in whole milliseconds, so a plant meets few step lengths and can cache each.
_GRAIN = 0.001
_LONGEST_CATCH_UP = 0.25  # of processor time, so that a busy machine alone loses no plant time
_STEPS_AT_ONCE = 100
_LINK_FAULTS = [f"{protocol}_fault" for protocol in PROTOCOLS]
_LINK_SWITCHES = {f"{Panel.name}.{name}" for name in _LINK_FAULTS}


class Site:
    """Time runs at `speed` times real time or, in `lockstep`, that many seconds a step."""

    def __init__(
        self,
        units: Sequence[Unit],
        speed: float = 1.0,
        quirks: Quirks | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if len({unit.name for unit in units}) < len(units):
            raise ValueError("two plants have the same name")
        self.units, self.speed = units, speed
        self.lockstep: float | None = None
        self.quirks = quirks or Quirks()
        self.panel = Unit(Panel())
        self.tags = {tag.name: tag for tag in (*plant_tags(units), *panel_tags(self.panel))}
        self.micros = 0
        self.paused = False
        """Real time does not count until a client asks for a tag."""
        self.on_leaving: Callable[[], None] | None = None
        """Called once, before time next moves."""
        self.listeners: list[Callable[[], None]] = []
        """Called after a step in lockstep, and when a link fault begins or ends."""
        self._scheduled: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._lapses: dict[Tag, int] = {}
        self._clock, self._caught_up = clock, clock()
        self._has_lagged = False

    @property
    def seconds(self) -> float:
        return self.micros / MICROS

    @property
    def running(self) -> bool:
        return bool(self.panel.values["running"])

    @property
    def has_link_fault(self) -> bool:
        return any(map(self.panel.values.get, _LINK_FAULTS))

    def link_fault(self, protocol: str) -> LinkFault:
        return LinkFault(int(self.panel.values[f"{protocol}_fault"]))

    def enter_lockstep(self, period: float) -> None:
        self.lockstep = self.panel.values["period"] = period

    def before_access(self) -> None:
        """A client is about to read or write, and must find no value a poll old."""
        self.catch_up()
        self.paused = False

    def stop(self) -> None:
        """Time stands still from now on."""
        self.panel.values["running"] = 0.0

    def at(self, seconds: float, action: Callable[[], None]) -> None:
        """Actions due at the same time run in the order in which they were given."""
        heapq.heappush(self._scheduled, (round(seconds * MICROS), next(self._order), action))

    def advance(self, seconds: float) -> None:
        end = self.micros + round(seconds * MICROS)
        while self.running and self._scheduled and self._scheduled[0][0] <= end:
            due, _, action = heapq.heappop(self._scheduled)
            self._run_until(due)
            action()
        if self.running:
            self._run_until(end)

    def catch_up(self) -> None:
        """In lockstep, real time counts only while a link is cut, when nobody could step."""
        now, spent = self._clock(), time.thread_time()
        if self.lockstep:
            stride = grain = self.lockstep
        else:
            grain = _GRAIN * self.speed
            stride = _STEPS_AT_ONCE * min(1.0, *(unit.longest_step for unit in self.units))
        while self._follows_clock():
            grains = int((now - self._caught_up) * self.speed / grain)
            if not (grains := min(grains, math.ceil(stride / grain))):
                return
            self.advance(grains * grain)
            self._caught_up += grains * grain / self.speed
            if time.thread_time() - spent > _LONGEST_CATCH_UP:  # clients are waiting
                if not self._has_lagged:
                    log.warning("cannot keep up with %g times real time; time slips", self.speed)
                self._has_lagged = True
                break
        self._caught_up = self._clock()

    def write(self, changes: Sequence[tuple[Tag, float]]) -> None:
        """A client's request: all of it, or nothing and a ValueError."""
        for tag, value in changes:
            tag.unit.check(tag.signal.name, value)
        for tag, value in changes:
            self.set(tag, value, self._life_of(tag))
        panel = self.panel.values
        if panel["step"] != panel["step_done"] and self.lockstep:
            self.advance(self.lockstep)
            panel["step_done"] = panel["step"]
            self._tell_listeners()

    def set(self, tag: Tag, value: float, lasting: float = math.inf) -> None:
        """Unchecked. After `lasting` seconds the tag is at rest again, unless set anew."""
        tag.unit.write(tag.signal.name, value)
        self._lapses.pop(tag, None)
        if lasting < math.inf:
            self._lapses[tag] = turn = next(self._order)
            self.at(self.seconds + lasting, partial(self._lapse, tag, turn))
        if tag.name in _LINK_SWITCHES:
            self._tell_listeners()

    def _life_of(self, tag: Tag) -> float:
        if tag.name in _LINK_SWITCHES:  # or a client could lock itself out for good
            return self.panel.values["fault_time"]
        return self.quirks.revert_after if tag.is_signal else math.inf

    def _lapse(self, tag: Tag, turn: int) -> None:
        if self._lapses.get(tag) == turn:
            self.set(tag, tag.signal.initial)

    def _follows_clock(self) -> bool:
        if self.paused or not self.running:
            return False
        return not self.lockstep or any(self.link_fault(each).cuts_off for each in PROTOCOLS)

    def _run_until(self, micros: int) -> None:
        if micros > self.micros:
            if leaving := self.on_leaving:
                self.on_leaving = None
                leaving()
            for unit in self.units:
                unit.advance(micros - self.micros)
            self.micros = micros
            self.panel.values["time"] = micros / MICROS

    def _tell_listeners(self) -> None:
        for listener in self.listeners:
            listener()
