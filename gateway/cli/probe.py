from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.system.errors import InputError, RunError

if TYPE_CHECKING:
    from gateway.config.device_tables import ModbusDevice, OpcUaDevice

_MOST = 10_000
_CELLS, _NODES = 8, 200


def probe(
    url: Annotated[str, typer.Argument(metavar="URL", help="With --config, a device's name.")],
    address: Annotated[
        str | None, typer.Argument(metavar="[ADDRESS]", help="A NodeId, or such as 40001.")
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="How many registers (8), or nodes (200).")
    ] = None,
    kind: Annotated[
        str, typer.Option("--type", metavar="TYPE", help="What to read registers as.")
    ] = "float32",
    unit_id: Annotated[int | None, typer.Option(metavar="N", help="Modbus; 1.")] = None,
    baud: Annotated[int | None, typer.Option(metavar="N", help="Serial; 9600.")] = None,
    parity: Annotated[str | None, typer.Option(metavar="P", help="none, even or odd.")] = None,
    stop_bits: Annotated[int | None, typer.Option(metavar="N", help="Serial; 1.")] = None,
    timeout: Annotated[str | None, typer.Option(metavar="D", help="For each reply; 1s.")] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="Take the device's settings from it."),
    ] = None,
    save_certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save an OPC UA server's certificate.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Browse an OPC UA server, or show Modbus registers in all byte orders. Never writes."""
    from gateway.config.device_tables import ModbusDevice
    from gateway.workbench.probe.target import device_at, device_in, without_logs

    given = {"unit_id": unit_id, "baud": baud, "parity": parity, "stop_bits": stop_bits}
    keys = {
        key: value for key, value in (given | {"timeout": timeout}).items() if value is not None
    }
    with reporting_errors(as_json), without_logs():
        if count is not None and not 1 <= count <= _MOST:
            raise InputError(f"--count must be between 1 and {_MOST}, not {count}")
        device = device_in(config, url, keys) if config else device_at(url, keys)
        if not isinstance(device, ModbusDevice):
            result = _opcua(device, address, count or _NODES, save_certificate, as_json)
        elif save_certificate:
            raise InputError("--save-certificate applies to OPC UA only")
        else:
            result = _modbus(device, address or "40001", count or _CELLS, kind, as_json)
    if as_json:
        print_json({"ok": True, "url": str(device.url), **result})


def _modbus(
    device: "ModbusDevice", address: str, count: int, type_name: str, quiet: bool
) -> dict[str, Any]:
    import asyncio

    from gateway.cli.probe_view import show_cells
    from gateway.config.device_tables import parse_type
    from gateway.links.modbus.address import ModbusPoint, Table, parse_address
    from gateway.workbench.probe.modbus import read_cells

    with _blaming("ADDRESS"):
        table, start = parse_address(address)
    with _blaming("--type"):
        kind = ModbusPoint(Table.INPUT, 0, parse_type(type_name)).type
    cells = asyncio.run(read_cells(device, table, start, count, kind))
    if all(cell["problem"] for cell in cells):
        first, last = (
            f"{cell['address']} ({cell['zero_based']})" for cell in (cells[0], cells[-1])
        )
        raise RunError(f"{device.url} refuses {first} to {last}: {cells[0]['problem']}")
    if not quiet:
        show_cells(cells, kind)
    return {"cells": cells}


def _opcua(
    device: "OpcUaDevice", address: str | None, count: int, save_to: Path | None, quiet: bool
) -> dict[str, Any]:
    import asyncio

    from gateway.cli.probe_view import show_nodes, show_offer
    from gateway.links.opcua.address import parse_node_id
    from gateway.links.opcua.settings import Security
    from gateway.workbench.probe.opcua import ask_offer, browse

    with _blaming("ADDRESS"):
        start = parse_node_id(address) if address else None
    offer = asyncio.run(ask_offer(device))
    if not quiet and (save_to or not start):
        show_offer(offer.as_json())
    if save_to:
        offer.save_certificate(save_to)
        if not quiet:
            print(f"Saved {save_to}. Compare its fingerprint with the one on the server itself.")
        return offer.as_json()
    if device.session == Security() and not offer.is_open:
        raise RunError(f"{device.url} wants security or a login; give them with --config FILE")
    found = asyncio.run(browse(device, start, count))
    if not quiet:
        show_nodes(found)
    return offer.as_json() | found


@contextmanager
def _blaming(argument: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{argument}: {error}") from None
