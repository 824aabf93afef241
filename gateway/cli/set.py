import json
import math
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.cli.gain_options import Form, Kc, Kd, Ki, Kp, Pb, Td, Tf, Ti, given_gains
from gateway.cli.gain_view import forms_lines
from gateway.cli.remote import DEFAULT_ADDRESS, Address, CaFile, TokenFile, client_for, token_from
from gateway.system.errors import InputError


def set_(
    loop: Annotated[str, typer.Argument(help="The loop's name.")],
    mode: Annotated[str | None, typer.Option(help="off, manual, auto or cascade.")] = None,
    setpoint: Annotated[
        float | None, typer.Option(help="In the units of the PV. For a ratio loop, the ratio.")
    ] = None,
    output: Annotated[float | None, typer.Option(help="For a loop in manual.")] = None,
    kp: Kp = None,
    ki: Ki = None,
    kd: Kd = None,
    kc: Kc = None,
    pb: Pb = None,
    ti: Ti = None,
    td: Td = None,
    form: Form = None,
    tf: Tf = None,
    gain: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="Any key of the controller, such as mu=0.5. Repeatable."
        ),
    ] = None,
    gateway: Address = DEFAULT_ADDRESS,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    as_json: AsJson = False,
) -> None:
    """Change a running loop's mode, setpoint, output or gains: all of them, or none.

    A new --kp keeps ki and kd, and a new --kc keeps ti and td, whichever the file has.
    """
    with reporting_errors(as_json):
        named = given_gains(kp=kp, ki=ki, kd=kd, kc=kc, pb=pb, ti=ti, td=td, form=form, tf=tf)
        gains = _with_pairs(named, gain or [])
        wanted = {"mode": mode, "setpoint": setpoint, "output": output, "gains": gains}
        if not (fields := {key: value for key, value in wanted.items() if value is not None}):
            raise InputError("nothing to change; give --mode, --setpoint, --output or --gain")
        if not all(math.isfinite(number or 0) for number in (setpoint, output)):
            raise InputError("--setpoint and --output must be finite numbers")
        if not all(math.isfinite(number or 0) for number in (kp, ki, kd, kc, pb)):
            raise InputError("gains must be finite numbers")
        now = client_for(gateway, ca_file, token_from(token_file)).change(loop, fields)
    if as_json:
        print_json({"ok": True} | now)
        return
    in_force = now | {"mode": now["target_mode"], "setpoint": now["target_setpoint"]}
    in_force |= {"output": output, "gains": json.dumps(now["controller"])}
    said = {key: f"{key} {in_force[key]}" for key in fields}
    if "setpoint" in said and (of := now.get("ratio_of")):
        said["setpoint"] = f"ratio {now['target_setpoint']} of {of}"
    print(f"{loop}: {', '.join(said.values())}")
    if gains and now.get("gains"):
        print("\n".join(forms_lines(now["gains"])))
    if now["reason"]:
        print(f"It is in {now['mode']}: {now['reason']}")
    for warning in now.get("warnings", []):
        print(f"warning: {warning}")


def _with_pairs(named: dict[str, object], pairs: list[str]) -> dict[str, object] | None:
    gains = dict(named)
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals or key in gains:
            raise InputError(f"--gain takes KEY=VALUE, each key once, not {pair!r}")
        try:
            gains[key] = json.loads(f"0{text}" if text.startswith(".") else text)
        except (ValueError, RecursionError):
            gains[key] = text  # a duration, or else the gateway says what is wrong
    return gains or None
