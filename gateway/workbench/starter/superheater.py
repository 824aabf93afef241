"""The configuration that `init` writes and `demo` runs."""

from importlib.resources import files
from string import Template

from gateway.system.notation import DEFAULT_LISTEN, SIM_MODBUS, SIM_OPCUA, Endpoint, format_duration


def starter_config(
    opcua_url: str = f"opc.tcp://{SIM_OPCUA}",
    modbus_url: str = f"modbus-tcp://{SIM_MODBUS}",
    listen: Endpoint = DEFAULT_LISTEN,
    speed: float = 1.0,
) -> str:
    """For a superheater that runs `speed` times faster than real time, with loops to match."""
    inner_period = round(0.5 / speed, 4)
    return Template(files(__package__).joinpath("starter.toml").read_text("utf-8")).substitute(
        listen=listen,
        opcua_url=opcua_url,
        modbus_url=modbus_url,
        inner_period=format_duration(inner_period),
        outer_period=format_duration(2 * inner_period),
        inner_ki=f"{0.7 * speed:g}",
        c=f"{0.017 * speed:g}",
        k=f"{35 / speed:g}",
        t=f"{20 / speed:g}",
    )
