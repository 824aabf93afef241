"""With 2 ms added to each reply, where round trips dominate."""

import signal
import statistics
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack

from benchmarks.speed.bench import LOOPS, Bench, skips
from benchmarks.speed.results import Result, ms
from benchmarks.speed.subject import Subject, plant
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
                bench.gateway(plant("plc", peer, LOOPS, 0.5, handshake=handshake)) as subject,
            ):
                cycles = await _typical_cycle(subject, bench.seconds(15))
            measure = f"2 ms a reply: one {protocol} device{', with handshakes' * handshake}"
            yield Result(measure, cycles)


async def silent(bench: Bench) -> AsyncIterator[Result]:
    each = LOOPS // _DEVICES
    async with AsyncExitStack() as stack:
        peers = [
            await stack.enter_async_context(modbus_tcp_peer(each, delay_ms=_DELAY_MS))
            for _ in range(_DEVICES)
        ]
        plants = [plant(f"plc{number}", peer, each, 0.05) for number, peer in enumerate(peers)]
        subject = await stack.enter_async_context(bench.gateway(*plants))
        yield Result(
            f"2 ms a reply: {_DEVICES} Modbus devices of {each} loops",
            await _typical_cycle(subject, bench.seconds(10)),
        )
        peers[0].process.send_signal(signal.SIGSTOP)
        counts, in_c = await bench.beside_c(subject, 0.05, bench.seconds(20))
    others = counts.of(lambda scan: not scan.endswith(" plc0"))
    yield skips("Ticks skipped at 50 ms by the other 19, with one silent", others, in_c)


async def _typical_cycle(subject: Subject, seconds: float) -> str:
    """Medians, since a count can be taken in the middle of a cycle."""
    spells = [await subject.over(1) for _ in range(round(seconds))]
    requests = statistics.median(
        each.total("device_requests_total") / each.cycles for each in spells
    )
    return f"{ms(statistics.median(each.cycle_time for each in spells))}, {requests:.0f} requests"
