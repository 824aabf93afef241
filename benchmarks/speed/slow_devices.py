"""With 2 ms added to each reply, where round trips dominate."""

import signal
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack

from benchmarks.speed.bench import LOOPS, Bench, skips
from benchmarks.speed.results import Result, ms
from benchmarks.speed.subject import plant
from tests.support.peers import modbus_tcp_peer, opcua_peer

_DELAY_MS, _DEVICES = 2, 20


async def delayed(bench: Bench) -> AsyncIterator[Result]:
    for handshake in False, True:
        for protocol, server in (
            ("Modbus", modbus_tcp_peer(LOOPS, delay_ms=_DELAY_MS)),
            ("OPC UA", opcua_peer(bench.folder, LOOPS, delay_ms=_DELAY_MS, handshake=handshake)),
        ):
            async with (
                server as peer,
                bench.gateway(plant("plc", peer, LOOPS, 0.25, handshake=handshake)) as subject,
            ):
                counts = await subject.over(bench.seconds(6))
            requests = counts.total("device_requests_total") / counts.cycles
            measure = f"2 ms a reply: one {protocol} device{', with handshakes' * handshake}"
            yield Result(measure, f"{ms(counts.cycle_time)}, {requests:.0f} requests a cycle")


async def silent(bench: Bench) -> AsyncIterator[Result]:
    each = LOOPS // _DEVICES
    async with AsyncExitStack() as stack:
        peers = [
            await stack.enter_async_context(modbus_tcp_peer(each, delay_ms=_DELAY_MS))
            for _ in range(_DEVICES)
        ]
        plants = [plant(f"plc{number}", peer, each, 0.05) for number, peer in enumerate(peers)]
        subject = await stack.enter_async_context(bench.gateway(*plants))
        counts = await subject.over(bench.seconds(10))
        requests = counts.total("device_requests_total") / counts.cycles
        yield Result(
            f"2 ms a reply: {_DEVICES} Modbus devices of {each} loops",
            f"{ms(counts.cycle_time)}, {requests:.0f} requests a cycle each",
        )
        peers[0].process.send_signal(signal.SIGSTOP)
        counts, in_c = await bench.beside_c(subject, 0.05, bench.seconds(20))
    others = counts.of(lambda scan: not scan.endswith(" plc0"))
    yield skips("Ticks skipped at 50 ms by the other 19, with one silent", others, in_c)
