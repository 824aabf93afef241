"""Serves a site."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from typing import Any

from gateway.system.errors import InputError
from gateway.system.notation import Endpoint
from gateway.system.processes import listen_on, running
from gateway.workbench.simulator.tag_map import describe
from sim_plants.dcs import Site

ANY_PORT = Endpoint("127.0.0.1", 0)
_SCHEMES = {"modbus": "modbus-tcp", "opcua": "opc.tcp"}
_IDLE_STEP = 0.02


@asynccontextmanager
async def simulator(
    site: Site, opcua: Endpoint | None, modbus: Endpoint | None
) -> AsyncIterator[dict[str, Any]]:
    """Serve while the context lasts, and give the URLs and the tag map."""
    wanted = {name: at for name, at in (("modbus", modbus), ("opcua", opcua)) if at}
    for name, endpoint in wanted.items():
        listen_on(endpoint, f"--{name}").close()  # before the seconds that OPC UA takes to start
    urls: dict[str, str | None] = dict.fromkeys(_SCHEMES)
    was_paused, site.paused = site.paused, True
    async with AsyncExitStack() as servers:
        for name, endpoint in wanted.items():
            try:
                port = await servers.enter_async_context(_server(name, site, endpoint))
            except OSError as error:
                raise InputError(f"cannot listen on {endpoint}: {error}") from None
            urls[name] = f"{_SCHEMES[name]}://{Endpoint(endpoint.host, port)}"
        site.catch_up()
        site.paused = site.paused and was_paused
        async with running(_keep_time(site)):
            yield {**urls, **describe(site)}


def _server(protocol: str, site: Site, endpoint: Endpoint) -> AbstractAsyncContextManager[int]:
    """Loads only the library that it needs."""
    if protocol == "modbus":
        from sim_plants.dcs.modbus import serve_modbus

        return serve_modbus(site, *endpoint)
    from sim_plants.dcs.opcua import serve_opcua

    return serve_opcua(site, *endpoint)


async def _keep_time(site: Site) -> None:
    """Watchdogs and events are due also while no client asks."""
    while True:
        site.catch_up()
        await asyncio.sleep(_IDLE_STEP)
