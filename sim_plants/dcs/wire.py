"""The cable before a server: a relay that can drop, swallow and delay what passes."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from sim_plants.dcs.faults import LinkFault
from sim_plants.dcs.site import Site

INNER_HOST = "127.0.0.1"
"""Where the server itself listens, on any free port."""
_CHUNK = 65536
_MOST_CONNECTIONS = 200
_DROP_DELAY = 0.1  # seconds for the answer to the write that asked for the drop


class Wire:
    def __init__(self, site: Site, protocol: str) -> None:
        self._site, self._protocol = site, protocol
        self._connections: set[asyncio.Task[None]] = set()
        self.server_port = 0
        """Until it is set, connections are turned away."""

    @asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[int]:
        """Give the port. Raises OSError if it cannot listen."""
        listener = await asyncio.start_server(self._accept, host, port)
        self._site.listeners.append(self._drop_if_asked)
        try:
            yield listener.sockets[0].getsockname()[1]
        finally:
            self._site.listeners.remove(self._drop_if_asked)
            listener.close()
            for connection in self._connections:
                connection.cancel()
            await asyncio.gather(*self._connections, return_exceptions=True)

    @property
    def _is_dropped(self) -> bool:
        return self._site.link_fault(self._protocol) in (LinkFault.DROPPED, LinkFault.DOWNLOAD)

    def _drop_if_asked(self) -> None:
        if self._is_dropped:
            for connection in self._connections:
                asyncio.get_running_loop().call_later(_DROP_DELAY, connection.cancel)

    def _accept(self, requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        room = self._site.quirks.max_connections or _MOST_CONNECTIONS
        if self._is_dropped or len(self._connections) >= room or not self.server_port:
            client.transport.abort()
            return
        connection = asyncio.create_task(self._relay(requests, client))
        self._connections.add(connection)
        connection.add_done_callback(self._connections.discard)
        connection.add_done_callback(lambda _: client.close())

    async def _relay(self, requests: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        loop, site, due = asyncio.get_running_loop(), self._site, 0.0

        async def pass_requests(server: asyncio.StreamWriter) -> None:
            nonlocal due
            with suppress(OSError):
                while data := await requests.read(_CHUNK):
                    if (fault := site.link_fault(self._protocol)) is LinkFault.SLOW:
                        due = loop.time() + site.panel.values["reply_delay"]
                    if not fault.cuts_off:
                        server.write(data)
                        await server.drain()
            server.close()

        with suppress(OSError):
            replies, server = await asyncio.open_connection(INNER_HOST, self.server_port)
            passing = asyncio.create_task(pass_requests(server))
            try:
                while data := await replies.read(_CHUNK):
                    if due > loop.time():
                        await asyncio.wait([passing], timeout=due - loop.time())
                    client.write(data)
                    await client.drain()
            finally:
                passing.cancel()
                server.close()
