"""Values set at run time, and when they still count."""

import json
from typing import Any, NamedTuple

from controllers import Loop, Mode
from gateway.config import Config

CLOSED_MODES = Mode.AUTO, Mode.CASCADE
_FILE_KEYS = "mode", "setpoint", "controller"


class Setting(NamedTuple):
    value: Any
    basis: str
    """A line of JSON with what the file said when this was set, and perhaps a line of notes.

    The first fact is the file's own value. The notes are `edited`, the value that the file had on
    the disk if that was another; and `actuators`, what a closed loop moved, for each gateway.
    """


Settings = dict[tuple[str, str], Setting]
"""By loop and field: mode, setpoint, controller, waiting, withheld, or an unwritten output."""


class GarbledError(ValueError):
    def __init__(self) -> None:
        super().__init__("it is garbled")


class MovedError(ValueError):
    def __init__(self) -> None:
        super().__init__("it was set for another actuator")


def setting_of(
    config: Config, loop: Loop, field: str, value: object, on_disk: dict[str, Any] | None
) -> Setting:
    """`on_disk` is as in a `Change`."""
    notes: dict[str, Any] = {}
    if on_disk is None and field == "mode" and value not in CLOSED_MODES:
        notes["edited"] = None  # whatever the file turns out to say, doubt closes no loop
    elif on_disk and field in _FILE_KEYS:
        edited = _as_text(on_disk.get(field))
        notes |= {"edited": edited} if edited != _loaded_text(config, loop, field) else {}
    if field == "mode" and value in CLOSED_MODES:
        notes["actuators"] = {_own_name(config): config.actuators_of(loop)}
    return Setting(value, _basis(_facts(config, loop, field, value), notes))


def renewed(setting: Setting, config: Config, loop: Loop, field: str, *, shared: bool) -> Setting:
    """The setting as it rests on this file. Raises ValueError if it no longer counts.

    A `shared` one comes from another gateway, which may reach the same device by another URL.
    """
    (said, *conditions), notes = _parsed(setting.basis)
    facts = json.loads(_as_text(_facts(config, loop, field, setting.value)))
    if "edited" in notes and notes["edited"] in (None, _loaded_text(config, loop, field)):
        overridden = True
    else:
        # To undo an edit is a later change, but it closes no loop. Another gateway's file had none.
        is_open = field == "mode" and setting.value not in CLOSED_MODES
        overridden = said == facts[0] and ("edited" not in notes or is_open or shared)
    if not overridden or conditions != facts[1:]:
        raise ValueError("the file has changed since, and wins")
    if not shared or said != facts[0]:
        notes.pop("edited", None)  # the edit is loaded now, or undone
    if field == "mode" and setting.value in CLOSED_MODES:
        # Release 0.1.0 noted none, so its settings are tied to the actuators that they first meet.
        known, name, own = notes.get("actuators", {}), _own_name(config), config.actuators_of(loop)
        if known.get(name, own) != own or (known and not shared and own not in known.values()):
            raise MovedError
        notes["actuators"] = known | {name: own} if shared or name in known else {name: own}
    return Setting(setting.value, _basis(facts, notes))


def is_copy_of(shared: Setting, own: Setting) -> bool:
    """Whether a gateway's closed mode came from this one of its group's, or went into it."""
    try:
        theirs, ours = (_parsed(each.basis)[1].get("actuators", {}) for each in (shared, own))
    except GarbledError:
        return False
    return shared.value == own.value and all(ours.get(k) == v for k, v in theirs.items())


def _facts(config: Config, loop: Loop, field: str, value: object) -> list[object]:
    match field:
        case "mode":
            # Leave to move one valve is no leave to move another.
            places = [config.place_of(out.to) for out in config.outputs_of(loop)]
            moved = places[0] if loop.out.to else places
            return [loop.mode, moved if value in CLOSED_MODES else None]
        case "setpoint":
            ratio_of = [config.place_of(loop.ratio.of)] if loop.ratio else []
            return [loop.setpoint, config.tags[str(loop.pv)].unit, *ratio_of]
        case "controller":
            # All on which the verdict on these gains rested.
            design, schedule = config.designs[loop.name], loop.schedule
            scheduled = schedule and [schedule.kp, schedule.ki, schedule.kd, schedule.gain]
            facts = [design.controller, design.model, loop.period, loop.action, scheduled]
            if parts := config.graph.linear_parts(loop.name):
                facts.append(repr(parts))
            has_band = "pb" in design.controller or (isinstance(value, dict) and "pb" in value)
            return [*facts, config.spans_of(loop)[:2]] if has_band else [*facts]
        case _:
            return [loop.waits_for_operator]


def _basis(facts: list[object], notes: dict[str, Any]) -> str:
    return "\n".join(map(_as_text, [facts, notes] if notes else [facts]))


def _parsed(basis: str) -> tuple[list[object], dict[str, Any]]:
    try:
        first, _, second = basis.partition("\n")
        facts, notes = json.loads(first), json.loads(second or "{}")
        if isinstance(facts, list) and facts and isinstance(notes.get("actuators", {}), dict):
            return facts, notes
    except (ValueError, AttributeError, TypeError, RecursionError):
        pass
    raise GarbledError


def _loaded_text(config: Config, loop: Loop, key: str) -> str:
    return _as_text(json.loads(config.source["loops", loop.name]).get(key))


def _as_text(value: object) -> str:
    return json.dumps(value, sort_keys=True, default=str)


def _own_name(config: Config) -> str:
    return config.standby.name if config.standby else ""
