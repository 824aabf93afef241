"""A ready configuration for each bundled plant: its tag map, and the loops in `ready/`."""

import shlex
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from gateway.config import ConfigError
from gateway.config.junction_tables import JUNCTION_TABLES
from gateway.config.load import config_of
from gateway.config.text import read_text, tables_in
from gateway.system.errors import InputError
from gateway.system.notation import DEFAULT_LISTEN, SIM_MODBUS, Endpoint
from gateway.system.toml_writer import short_number, toml_comment, toml_lines, toml_table
from gateway.workbench.simulator.plant_lookup import find_plant
from sim_plants import Plant
from sim_plants.dcs import Shedding, Site, Tag, Unit
from sim_plants.dcs.watchdog import heartbeat_of
from sim_plants.models.plant import LocalLoop

DEVICE = "sim"
SIM_URL = f"modbus-tcp://{SIM_MODBUS}"
_SIGNALS = "granted", "ready", "heartbeat", "at_high", "at_low"
_OWN_SECTIONS = "loops", "processes", "decouplers", *JUNCTION_TABLES
_HEAD = """\
# Loopwright configuration for a simulated plant. In two terminals:
#
{command}
# loopwright run loopwright.toml

"""
_UNTUNED = 'Find gains with `loopwright tune`, check the action, then set the mode to "auto".'
_THROUGH_BLOCK = (
    "It tracks until the DCS grants control. If the heartbeat stops, the DCS takes over."
)


def plant_config(
    plant: str, url: str = SIM_URL, listen: Endpoint = DEFAULT_LISTEN, *, handshake: bool = False
) -> str:
    """For a bundled plant or a plant's file. `url` picks the protocol. Raises InputError."""
    unit = Unit(find_plant(plant), shedding=Shedding() if handshake else None)
    if handshake and not unit.blocks:
        raise InputError(f"--handshake needs a [blocks.NAME] table in {plant}")
    loops = ready_loops(unit) if unit.is_bundled else _untuned(unit)
    return _whole_file(plant, unit, url, listen, loops)


def with_own_loops(plant: str, url: str, path: Path) -> str:
    """As `plant_config`, with the tables in this file as the loops. Raises InputError."""
    try:
        tables = tables_in(text := read_text(path))
    except ValueError as error:
        raise ConfigError(path, [str(error)]) from None
    if taken := [key for key in tables if key not in _OWN_SECTIONS]:
        raise ConfigError(path, [f"must hold only loops and what joins them; remove {taken[0]}"])
    unit = Unit(find_plant(plant))
    config_of({"devices": {DEVICE: device_of(url)}, "tags": tags_of(unit, url)} | tables, path)
    return _whole_file(plant, unit, url, DEFAULT_LISTEN, text.encode(errors="replace").decode())


def _whole_file(plant: str, unit: Unit, url: str, listen: Endpoint, loops: str) -> str:
    name = unit.name if unit.is_bundled else shlex.quote(plant)
    command = toml_comment(f"loopwright sim {name}{' --handshake' * bool(unit.blocks)}")
    sections = (
        toml_table(["http"], {"listen": str(listen)}),
        toml_table(["devices", DEVICE], device_of(url)),
        toml_table(["tags"], tags_of(unit, url)),
        loops,
    )
    return _HEAD.format(command=command) + "\n\n".join(sections)


def device_of(url: str = SIM_URL, byte_order: str = "ABCD") -> dict[str, Any]:
    return {"url": url} | ({"security": "none"} if _is_opcua(url) else {"byte_order": byte_order})


def tags_of(unit: Unit, url: str = SIM_URL) -> dict[str, Any]:
    """All that the device has of the plant."""
    return {
        tag.signal.name if tag.is_signal else tag.signal.name.replace(".", "_"): _tag_table(
            tag, _is_opcua(url)
        )
        for tag in Site([unit]).tags.values()
        if not tag.is_control
    }


def ready_loops(unit: Unit) -> str:
    """In these files, $VALVE stands for the keys that drive it, and $VALVE_tag for their `out`."""
    folder = files(__package__) / "ready"
    special = folder / f"{unit.name}-handshake.toml"
    chosen = special if unit.blocks and special.is_file() else folder / f"{unit.name}.toml"
    written = {valve: valve for valve in unit.plant.valves}
    written |= {block.loop.valve: _remote_tag(block.loop) for block in unit.blocks}
    tags = {f"{valve}_tag": tag for valve, tag in written.items()}
    return Template(chosen.read_text("utf-8")).substitute(_outputs(unit) | tags)


def _untuned(unit: Unit) -> str:
    """Paired as the blocks are, or else each output with the input in the same place."""
    plant, outputs = unit.plant, _outputs(unit)
    pairs = {loop.pv: loop.valve for loop in plant.local_loops} or dict(
        zip((signal.name for signal in plant.measurements), plant.valves, strict=False)
    )
    return "\n".join(f"{_untuned_loop(pv)}\n{outputs[valve]}\n" for pv, valve in pairs.items())


def _untuned_loop(pv: str) -> str:
    keys = {
        "period": "100ms",
        "pv": pv,
        "setpoint": f"{pv}_setpoint",
        "mode": "off",
        "action": "reverse",
        "controller": {"kind": "pid", "kp": 1.0, "ki": 0.1},
    }
    return f"{toml_comment(_UNTUNED)}\n{toml_table(['loops', f'{pv}-loop'], keys)}"


def _outputs(unit: Unit) -> dict[str, str]:
    """For each valve, the keys that drive it."""
    direct = {valve: toml_lines(_direct(valve, unit.plant)) for valve in unit.plant.valves}
    return direct | {block.loop.valve: _through_block(block.loop) for block in unit.blocks}


def _direct(valve: str, plant: Plant) -> dict[str, Any]:
    keys: dict[str, Any] = {"out": valve}
    if plant.signals[valve].kind is bool:
        keys["pulse"] = {"cycle": "10s"}
    if valve in plant.watchdogs:
        keys["handshake"] = {"heartbeat": heartbeat_of(valve)}
    return keys


def _remote_tag(loop: LocalLoop) -> str:
    return f"{loop.name}_remote_{'setpoint' if loop.is_inner else 'output'}"


def _through_block(loop: LocalLoop) -> str:
    keys = {
        "out": _remote_tag(loop),
        "handshake": {signal: f"{loop.name}_{signal}" for signal in _SIGNALS},
    }
    return f"{toml_comment(_THROUGH_BLOCK)}\n{toml_lines(keys)}"


def _tag_table(tag: Tag, is_opcua: bool) -> dict[str, Any]:
    signal = tag.signal
    keys: dict[str, Any] = {"device": DEVICE}
    if is_opcua:
        keys["address"] = tag.opcua_address
    elif tag.coil is not None:
        keys |= {"address": tag.coil_address, "type": "bool"}
    else:
        keys |= {"address": tag.modbus_address, "type": "float32"}
    if signal.kind is float:
        keys["range"] = [short_number(signal.low), short_number(signal.high)]
    if signal.unit:
        keys["unit"] = signal.unit
    return keys


def _is_opcua(url: str) -> bool:
    return url.startswith("opc.tcp:")
