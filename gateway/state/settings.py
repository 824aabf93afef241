"""Values set at run time, and when they still count."""

import json
from typing import Any, NamedTuple

from controllers import Loop, Mode
from gateway.config import Config


class Setting(NamedTuple):
    value: Any
    basis: str
    """What the file said when this was set. If it now says otherwise, its word is the later."""


Settings = dict[tuple[str, str], Setting]
"""By loop and field: mode, setpoint, controller, or waiting (for an operator)."""


def _moved_by(config: Config, loop: Loop) -> object:
    if loop.out.to:
        return config.place_of(loop.out.to)
    mixers = (each for each in config.decouplers if loop.name in each.loops)
    return [config.place_of(out.to) for each in mixers for out in each.outputs]


def basis_of(config: Config, loop: Loop, field: str, value: object) -> str:
    facts: list[object]
    match field:
        case "mode":
            # Leave to move one valve is no leave to move another.
            closed = value in (Mode.AUTO, Mode.CASCADE)
            facts = [loop.mode, _moved_by(config, loop) if closed else None]
        case "setpoint":
            facts = [loop.setpoint, config.tags[str(loop.pv)].unit]
        case "controller":
            # All on which the verdict on these gains rested.
            design, schedule = config.designs[loop.name], loop.schedule
            facts = [design.controller, design.model, loop.period, loop.action]
            facts.append(schedule and [schedule.kp, schedule.ki, schedule.kd, schedule.gain])
        case _:
            facts = [loop.waits_for_operator]
    return json.dumps(facts, sort_keys=True)
