"""A ready configuration for each bundled plant: its tag map, and the loops in `ready/`."""

import json
from importlib.resources import files
from string import Template

from gateway.errors import InputError
from gateway.notation import DEFAULT_LISTEN, SIM_MODBUS, Endpoint
from sim_plants import PLANTS
from sim_plants.dcs import Shedding, Site, Tag, Unit
from sim_plants.models.plant import LocalLoop

SIM_URL = f"modbus-tcp://{SIM_MODBUS}"
_SIGNALS = "granted", "ready", "heartbeat", "at_high", "at_low"
_HEAD = """\
# Loopwright configuration for a bundled plant. In two terminals:
#
#   loopwright sim {arguments}
#   loopwright run loopwright.toml

[http]
listen = "{listen}"

[devices.sim]
url = {url}
{security}
[tags]
{tags}

"""


def plant_config(
    plant: str,
    url: str = SIM_URL,
    listen: Endpoint = DEFAULT_LISTEN,
    *,
    handshake: bool = False,
    loops: str | None = None,
) -> str:
    """`url` picks the protocol. `loops` stands in for the plant's own file in `ready/`."""
    if plant not in PLANTS:
        raise InputError(f"no plant is called {plant!r}; there are: {', '.join(PLANTS)}")
    unit = Unit(PLANTS[plant](), shedding=Shedding() if handshake else None)
    is_opcua = url.lower().startswith("opc.tcp:")
    tags = (tag for tag in Site([unit]).tags.values() if not tag.is_control)
    head = _HEAD.format(
        arguments=f"{plant} --handshake" if handshake else plant,
        listen=listen,
        url=json.dumps(url),
        security='security = "none"\n' if is_opcua else "",
        tags="\n".join(_tag_line(tag, is_opcua) for tag in tags),
    )
    outputs = {
        loop.valve: _through_block(loop) if handshake else f'out = "{loop.valve}"'
        for loop in unit.plant.local_loops
    }
    return head + Template(loops or _ready_loops(plant, handshake)).substitute(outputs)


def _ready_loops(plant: str, handshake: bool) -> str:
    folder = files(__package__) / "ready"
    special = folder / f"{plant}-handshake.toml"
    chosen = special if handshake and special.is_file() else folder / f"{plant}.toml"
    return chosen.read_text("utf-8")


def _tag_line(tag: Tag, is_opcua: bool) -> str:
    signal = tag.signal
    keys = [
        'device = "sim"',
        f'address = "{tag.opcua_address if is_opcua else tag.modbus_address}"',
    ]
    if not is_opcua:
        keys.append('type = "float32"')
    if signal.kind is float:
        keys.append(f"range = [{signal.low:g}, {signal.high:g}]")
    if signal.unit:
        keys.append(f'unit = "{signal.unit}"')
    return f"{signal.name.replace('.', '_')} = {{ {', '.join(keys)} }}"


def _through_block(loop: LocalLoop) -> str:
    signals = ", ".join(f'{signal} = "{loop.name}_{signal}"' for signal in _SIGNALS)
    return (
        "# It tracks until the DCS grants control. If the heartbeat stops, the DCS takes over.\n"
        f'out = "{loop.name}_remote_{"setpoint" if loop.is_inner else "output"}"\n'
        f"handshake = {{ {signals} }}"
    )
