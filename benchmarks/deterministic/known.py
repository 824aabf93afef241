"""Faults of release 0.1.0, each as a small case with the rule that it breaks there."""

import math
from dataclasses import replace

from benchmarks.deterministic.events import Case, Event
from benchmarks.deterministic.scheme import Habits, Loop, Scheme, Valve

_BYSTANDER, _ITS_VALVE = Loop("B", "VB", mode="off"), Valve("VB")
_PI, _VALVE = Loop("A", "V1"), Valve("V1")
_BY_HAND = replace(_PI, mode="manual")


def _single(*events: Event, loop: Loop = _PI, valve: Valve = _VALVE, **more: object) -> Case:
    return Case(Scheme("single", (loop, _BYSTANDER), (valve, _ITS_VALVE), **more), [*events])


def _cascade(*events: Event) -> Case:
    loops = Loop("A", "C", mode="manual"), Loop("C", "V1", mode="cascade"), _BYSTANDER
    return Case(Scheme("cascade", loops, (_VALVE, _ITS_VALVE)), [*events])


def _static(*events: Event, mode: str, **keys: object) -> Case:
    loops = Loop("A", None, mode=mode), Loop("C", None, mode=mode), _BYSTANDER
    valves = Valve("V1", **keys), Valve("V2", start=60.0, on_fault=0.0), _ITS_VALVE
    return Case(Scheme("static", loops, valves), [*events])


_HANGS_UP = {"period": 2.0, "devices": {"plc": Habits(idle_limit=1.0)}}
_SHUTS = Valve("V1", on_fault=0.0)

KNOWN: dict[str, tuple[int, Case]] = {
    "a device that hangs up when idle freezes the loop": (6, _single(**_HANGS_UP)),
    "such a device never gets a manual output": (
        8,
        _single(Event(5.5, "set_output", "A", 70), loop=_BY_HAND, **_HANGS_UP),
    ),
    "hang-ups ratchet an output that reads back in whole percent": (
        6,
        _single(
            loop=replace(_PI, ki=0.05, setpoint=30), valve=Valve("V1", truncates=True), **_HANGS_UP
        ),
    ),
    "a reload moves an outer loop in manual": (
        3,
        _cascade(Event(1.05, "set_output", "A", 60), Event(2.05, "reload", "A", ("kp", 2))),
    ),
    "slow replies freeze the loop": (6, _single(devices={"plc": Habits(latency=0.65)})),
    "each reconnect walks a valve in manual": (
        3,
        _single(
            Event(2.05, "set_output", "A", 50),
            Event(4.05, "hang_up", "plc"),
            period=0.5,
            loop=_BY_HAND,
            valve=Valve("V1", offset=-1.5, handshake=True, on_reading="refuses"),
        ),
    ),
    "a retune at a limit forgets how far past it the law was": (
        6,
        _single(
            Event(20.05, "load", "A", -60),
            Event(40.05, "set_gain", "A", 55),
            Event(41.05, "load", "A", -52),
            loop=replace(_PI, kp=50.0, setpoint=45.0),
        ),
    ),
    "on_fault is lost after a busy spell": (
        9,
        _single(
            Event(1.05, "outage", "plc", "busy", 1),
            Event(1.55, "bad_value", "A.pv", math.nan, 3),
            valve=_SHUTS,
        ),
    ),
    "a static decoupler with no good PV stays ready": (
        6,
        _static(Event(1.05, "bad_value", "every PV", math.nan, 2), mode="auto", handshake=True),
    ),
    "such a decoupler writes no on_fault": (
        9,
        _static(Event(1.05, "bad_value", "every PV", math.nan, 2), mode="auto", on_fault=0.0),
    ),
    "a start in manual opens a decoupler's shut valve": (
        3,
        _static(mode="manual", limits=(10.0, 90.0), start=0.0),
    ),
    "a bad read-back in manual shuts its other valve": (
        2,
        _static(Event(1.05, "bad_value", "V1", math.nan, 0.6), mode="manual"),
    ),
    "a pause counts as a bad PV": (
        9,
        _single(
            Event(1.05, "pause", "", "in a read", 2), loop=replace(_PI, waits=True), valve=_SHUTS
        ),
    ),
    "a read-back of 1.1e9 is believed": (6, _single(Event(1.05, "bad_value", "V1", 1.1e9, 2))),
    **{
        f"a state file that is {trouble} closes the loop": (
            5,
            _single(
                Event(1.05, "set_mode", "A", "manual"), Event(2.05, "state_trouble", "", trouble, 6)
            ),
        )
        for trouble in ("unreadable", "empty", "damaged")
    },
    "an edit from before the operator's manual closes the loop": (
        5,
        _single(
            Event(1.05, "edit", "A", ("mode", "auto")),
            Event(2.05, "set_mode", "A", "manual"),
            Event(3.05, "restart", "", "stop", 1),
            loop=replace(_PI, mode="off"),
        ),
    ),
    "a saved auto follows a changed url": (
        5,
        _single(
            Event(1.05, "set_mode", "A", "auto"),
            Event(2.05, "edit", "", ("port", 602)),
            Event(3.05, "restart", "", "stop", 1),
            loop=replace(_PI, mode="off"),
        ),
    ),
}
