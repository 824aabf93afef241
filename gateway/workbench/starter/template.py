"""The configuration that `init` writes and `demo` runs."""

from importlib.resources import files

from gateway.system.notation import DEFAULT_LISTEN, SIM_MODBUS, SIM_OPCUA, Endpoint, format_duration
from gateway.system.toml_writer import short_number, toml_edited


def starter_config(
    opcua_url: str = f"opc.tcp://{SIM_OPCUA}",
    modbus_url: str = f"modbus-tcp://{SIM_MODBUS}",
    listen: Endpoint = DEFAULT_LISTEN,
    speed: float = 1.0,
) -> str:
    """For a superheater that runs `speed` times faster than real time, with loops to match."""
    inner_period = round(0.5 / speed, 4)
    inner, outer = ("loops", "TIC-201"), ("loops", "TIC-202")
    changes = {
        ("http", "listen"): str(listen),
        ("devices", "dcs", "url"): opcua_url,
        ("devices", "plc", "url"): modbus_url,
        (*inner, "period"): format_duration(inner_period),
        (*inner, "controller", "ki"): short_number(0.7 * speed, 6),
        (*outer, "period"): format_duration(2 * inner_period),
        (*outer, "controller", "c"): short_number(0.017 * speed, 6),
        (*outer, "controller", "k"): short_number(35 / speed, 6),
        (*outer, "controller", "t"): short_number(20 / speed, 6),
    }
    return toml_edited(files(__package__).joinpath("starter.toml").read_text("utf-8"), changes)
