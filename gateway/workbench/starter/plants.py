"""A ready configuration for each bundled plant: its tag map, and the loops in `ready/`."""

import json
from importlib.resources import files
from string import Template

from gateway.system.errors import InputError
from gateway.system.notation import DEFAULT_LISTEN, SIM_MODBUS, Endpoint
from gateway.workbench.simulator.plant_lookup import find_plant
from sim_plants import PLANTS
from sim_plants.dcs import Shedding, Site, Tag, Unit
from sim_plants.models.plant import LocalLoop

SIM_URL = f"modbus-tcp://{SIM_MODBUS}"
_SIGNALS = "granted", "ready", "heartbeat", "at_high", "at_low"
_HEAD = """\
# Loopwright configuration for a simulated plant. In two terminals:
#
#   loopwright sim {arguments}
#   loopwright run loopwright.toml

[http]
listen = "{listen}"

"""
_UNTUNED = """\
# Find gains with `loopwright tune`, check the action, then set the mode to "auto".
[loops.{pv}-loop]
period = "100ms"
pv = "{pv}"
setpoint = "{pv}_setpoint"
mode = "off"
action = "reverse"
controller = {{ kind = "pid", kp = 1.0, ki = 0.1 }}
{out}
"""


def plant_config(
    plant: str, url: str = SIM_URL, listen: Endpoint = DEFAULT_LISTEN, *, handshake: bool = False
) -> str:
    """For a bundled plant or a plant's file. `url` picks the protocol. Raises InputError."""
    unit = Unit(find_plant(plant), shedding=Shedding() if handshake else None)
    if handshake and not unit.blocks:
        raise InputError(f"--handshake needs a [blocks.NAME] table in {plant}")
    name = unit.name if unit.name in PLANTS else json.dumps(plant)
    head = _HEAD.format(arguments=f"{name} --handshake" if handshake else name, listen=listen)
    return head + tags_of(unit, url) + (ready_loops if unit.name in PLANTS else _untuned)(unit)


def tags_of(unit: Unit, url: str = SIM_URL, byte_order: str = "ABCD") -> str:
    """The device, and all that it has of the plant."""
    is_opcua = url.startswith("opc.tcp:")
    setting = 'security = "none"' if is_opcua else f'byte_order = "{byte_order}"'
    tags = (_tag_line(tag, is_opcua) for tag in Site([unit]).tags.values() if not tag.is_control)
    return "\n".join(
        ["[devices.sim]", f"url = {json.dumps(url)}", setting, "\n[tags]", *tags, "\n"]
    )


def ready_loops(unit: Unit) -> str:
    folder = files(__package__) / "ready"
    special = folder / f"{unit.name}-handshake.toml"
    chosen = special if unit.blocks and special.is_file() else folder / f"{unit.name}.toml"
    return Template(chosen.read_text("utf-8")).substitute(_outputs(unit))


def _untuned(unit: Unit) -> str:
    """Paired as the blocks are, or else each output with the input in the same place."""
    plant, outputs = unit.plant, _outputs(unit)
    pairs = {loop.pv: loop.valve for loop in plant.local_loops} or dict(
        zip((signal.name for signal in plant.measurements), plant.valves, strict=False)
    )
    return "\n".join(_UNTUNED.format(pv=pv, out=outputs[valve]) for pv, valve in pairs.items())


def _outputs(unit: Unit) -> dict[str, str]:
    """For each valve, the keys that drive it."""
    direct = {valve: f'out = "{valve}"' for valve in unit.plant.valves}
    return direct | {block.loop.valve: _through_block(block.loop) for block in unit.blocks}


def _tag_line(tag: Tag, is_opcua: bool) -> str:
    signal = tag.signal
    keys = [
        'device = "sim"',
        f'address = "{tag.opcua_address if is_opcua else tag.modbus_address}"',
    ]
    if not is_opcua:
        keys.append('type = "float32"')
    if signal.kind is float:
        keys.append(f"range = [{signal.low:.15g}, {signal.high:.15g}]")
    if signal.unit:
        keys.append(f"unit = {json.dumps(signal.unit, ensure_ascii=False)}")
    return f"{signal.name.replace('.', '_')} = {{ {', '.join(keys)} }}"


def _through_block(loop: LocalLoop) -> str:
    signals = ", ".join(f'{signal} = "{loop.name}_{signal}"' for signal in _SIGNALS)
    return (
        "# It tracks until the DCS grants control. If the heartbeat stops, the DCS takes over.\n"
        f'out = "{loop.name}_remote_{"setpoint" if loop.is_inner else "output"}"\n'
        f"handshake = {{ {signals} }}"
    )
