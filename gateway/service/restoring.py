"""Puts saved settings into banks, and takes them out again."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from controllers import Bank, Loop, Mode
from controllers.runtime import TARGET_MODES
from gateway.config import Config
from gateway.config.gains import retuned
from gateway.storage.settings import GarbledError, Setting, Settings, renewed

FIELDS = ("controller", "mode", "setpoint", "waiting", "withheld", "output")
"""In the order in which they are restored."""
WAITS = "waiting", "withheld"

UNREAD = Setting("its saved state could not be read at the start", "for this run")
"""This is never saved: the next start may well be able to read the state."""
DAMAGED = Setting("its saved state was damaged", "until released")


def withheld(config: Config, why: Setting) -> Settings:
    """Settings under which every loop waits for an operator, unless the file says otherwise."""
    return {(name, "withheld"): why for name in config.designs if config.waits_without_state}


def restore(
    settings: Settings,
    config: Config,
    banks: Mapping[str, Bank],
    kept: Settings,
    *,
    shared: bool = False,
) -> Iterator[tuple[tuple[str, str], ValueError] | None]:
    """Put into `banks`, and into `kept`, each setting that still counts.

    Yields after each setting: None, or its key and why it is dropped.
    """
    for (name, field), setting in sorted(settings.items(), key=lambda each: _rank(each[0][1])):
        try:
            if (loop := config.loop_named.get(name)) is None:
                raise ValueError("the file has no such loop")
            if field == "mode" and setting.value not in TARGET_MODES:
                raise GarbledError
            if field not in ("withheld", "output"):  # no edit of the file ends these
                setting = renewed(setting, config, loop, field, shared=shared)
            _apply(banks[name], config, loop, field, setting.value)
        except (ValueError, TypeError) as error:
            if isinstance(error, GarbledError) and field == "mode" and config.waits_without_state:
                banks[name].withhold(name, DAMAGED.value)
                kept[name, "withheld"] = DAMAGED
            yield (name, field), error if isinstance(error, ValueError) else GarbledError()
        else:
            kept[name, field] = setting
            yield None


def why_dropped(settings: Settings, key: tuple[str, str], error: ValueError) -> str:
    name, field = key
    if field in WAITS:
        return f"{name} no longer waits for an operator: {error}"
    return f"the saved {field} of {name}, {json.dumps(settings[key].value)}, is dropped: {error}"


def undo(bank: Bank, loop: Loop, field: str) -> None:
    """Go back to what the file says."""
    match field:
        case "controller":
            bank.retune(loop.name, loop.law)
        case "setpoint":
            bank.reset_setpoint(loop.name)
        case _:
            bank.set_mode(loop.name, loop.mode)  # which also ends a waiting


def _rank(field: str) -> int:
    return FIELDS.index(field) if field in FIELDS else len(FIELDS)


def _apply(bank: Bank, config: Config, loop: Loop, field: str, value: Any) -> None:
    match field:
        case "controller":
            bank.retune(loop.name, retuned(loop, config.spans_of(loop), value)[0].law)
        case "mode":
            bank.set_mode(loop.name, Mode(value))
        case "setpoint":
            bank.set_setpoint(loop.name, float(value))
        case "waiting":
            bank.make_wait(loop.name)
        case "withheld":
            bank.withhold(loop.name, str(value))
        case "output":
            float(value)  # an output is for now: it is kept only to be reported as dropped
        case _:
            raise ValueError("this version knows no such setting")
