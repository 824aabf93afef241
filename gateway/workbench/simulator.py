"""Serves simulated plants, and describes what it serves."""

from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from gateway.errors import InputError
from gateway.notation import Endpoint
from gateway.processes import listen_on
from sim_plants.dcs import Site, serve_modbus, serve_opcua
from sim_plants.dcs.modbus import UNIT_ID


@asynccontextmanager
async def simulator(
    plants: Sequence[str], opcua: Endpoint | None, modbus: Endpoint | None, speed: float
) -> AsyncIterator[dict[str, Any]]:
    """Serve while the context lasts, and give the URLs and the tag map."""
    try:
        site = Site(plants, speed)
    except ValueError as error:
        raise InputError(str(error)) from None
    urls: dict[str, str | None] = {"opcua": None, "modbus": None}
    async with AsyncExitStack() as servers:
        for name, scheme, endpoint, serve in (
            ("modbus", "modbus-tcp", modbus, serve_modbus),
            ("opcua", "opc.tcp", opcua, serve_opcua),
        ):
            if endpoint is None:
                continue
            listen_on(endpoint, f"--{name}").close()  # the libraries hide why they cannot listen
            try:
                port = await servers.enter_async_context(serve(site, *endpoint))
            except OSError as error:
                raise InputError(f"cannot listen on {endpoint}: {error}") from None
            urls[name] = f"{scheme}://{Endpoint(endpoint.host, port)}"
        tags = [
            {
                "name": tag.name,
                "unit": tag.signal.unit,
                "range": [tag.signal.low, tag.signal.high],
                "writable": tag.writable,
                "opcua": tag.opcua_address,
                "modbus": tag.modbus_address,
                "description": tag.signal.description,
            }
            for tag in site.tags
        ]
        yield {**urls, "unit_id": UNIT_ID, "speed": speed, "tags": tags}
