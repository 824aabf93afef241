"""The device to probe, and the link to it."""

import logging
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

from gateway.config.device_checks import check_devices
from gateway.config.device_tables import Device, Names, OpcUaDevice, device_table_for
from gateway.config.problems import ConfigError, Problems, closest
from gateway.config.text import read_toml
from gateway.scan.devices import AnyLink
from gateway.system.errors import InputError, RunError
from gateway.system.processes import running


def device_at(url: str, options: Mapping[str, object]) -> Device:
    """`options` are keys of a device table, given on the command line."""
    table: dict[str, object] = {"url": url, **options}
    if (kind := device_table_for(table)) is OpcUaDevice:
        table["security"] = "none"
    if foreign := [key for key in options if key not in kind.model_fields]:
        raise InputError(f"{_option(foreign[0])} applies to Modbus only")
    device, problems = _validate("it", table, None)
    if device is None:
        faults = (error.removeprefix("devices.it.").split(": ", 1) for error in problems.errors)
        raise InputError("\n".join(f"{_option(key)} {why}" for key, why in faults))
    return device


def device_in(config: Path, name: str, options: Mapping[str, object]) -> Device:
    """By its name or its URL. The rest of the file may be unfinished."""
    try:
        document = read_toml(config)
    except ValueError as error:
        raise ConfigError(config, [str(error)]) from None
    devices, tags = (_tables(document.get(section)) for section in ("devices", "tags"))
    if name not in devices:
        at_url = [each for each, table in devices.items() if table.get("url") == name]
        if not at_url:
            raise ConfigError(config, [f"has no such device; {closest(name, devices)}"])
        name = at_url[0]
    names = Names(devices, tags, (), config.parent)
    device, problems = _validate(name, {**devices[name], **options}, names)
    if device is None:
        raise ConfigError(config, problems.errors)
    return device


def _option(key: str) -> str:
    return "URL" if key == "url" else f"--{key.replace('_', '-')}"


def _tables(section: object) -> dict[str, dict[str, Any]]:
    items = section.items() if isinstance(section, dict) else ()
    return {name: table for name, table in items if isinstance(table, dict)}


def _validate(name: str, table: object, names: Names | None) -> tuple[Device | None, Problems]:
    problems, device = Problems(), None
    with problems.at("devices", name):
        device = device_table_for(table).model_validate(table, context=names)
        check_devices({name: device}, problems)
    return None if problems.errors else device, problems


@asynccontextmanager
async def connected(link: AnyLink, device: Device) -> AsyncIterator[None]:
    async with running(link.keep_connected()):
        await link.tried.wait()
        if link.problem:
            raise RunError(f"{device.url}: {link.problem}")
        yield


@contextmanager
def without_logs() -> Iterator[None]:
    """The command says what went wrong, once."""
    logging.disable()
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
