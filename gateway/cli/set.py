import json
import math
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.cli.remote import DEFAULT_ADDRESS, Address, CaFile, TokenFile, client_for, token_from
from gateway.system.errors import InputError


def set_(
    loop: Annotated[str, typer.Argument(help="The loop's name.")],
    mode: Annotated[str | None, typer.Option(help="off, manual, auto or cascade.")] = None,
    setpoint: Annotated[float | None, typer.Option(help="In the units of the PV.")] = None,
    output: Annotated[float | None, typer.Option(help="For a loop in manual.")] = None,
    gain: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="A key of the controller, such as kp=2. Repeatable."
        ),
    ] = None,
    gateway: Address = DEFAULT_ADDRESS,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Change a running loop's mode, setpoint, output or gains: all of them, or none."""
    with reporting_errors(as_json):
        wanted = {"mode": mode, "setpoint": setpoint, "output": output, "gains": _gains(gain or [])}
        if not (fields := {key: value for key, value in wanted.items() if value is not None}):
            raise InputError("nothing to change; give --mode, --setpoint, --output or --gain")
        if not all(math.isfinite(number or 0) for number in (setpoint, output)):
            raise InputError("--setpoint and --output must be finite numbers")
        now = client_for(gateway, ca_file, token_from(token_file)).change(loop, fields)
    if as_json:
        print_json({"ok": True} | now)
        return
    in_force = now | {"mode": now["target_mode"], "setpoint": now["target_setpoint"]}
    in_force |= {"output": output, "gains": json.dumps(now["controller"])}
    print(f"{loop}: {', '.join(f'{key} {in_force[key]}' for key in fields)}")
    if now["reason"]:
        print(f"It is in {now['mode']}: {now['reason']}")


def _gains(pairs: list[str]) -> dict[str, object] | None:
    gains: dict[str, object] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or key in gains:
            raise InputError(f"--gain takes KEY=VALUE, each key once, not {pair!r}")
        try:
            gains[key] = json.loads(f"0{text}" if text.startswith(".") else text)
        except (ValueError, RecursionError):
            gains[key] = text  # a duration, or else the gateway says what is wrong
    return gains or None
