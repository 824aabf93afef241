"""Whether the sample rate holds."""

import asyncio
import signal
from collections.abc import AsyncIterator

from benchmarks.speed.bench import LOOPS, Bench, skips
from benchmarks.speed.results import Result, megabytes, ms
from benchmarks.speed.subject import plant
from tests.support.devices import Cable
from tests.support.peers import modbus_tcp_peer, opcua_peer

_MOST_MEMORY, _MOST_GROWTH = 300e6, 0.02
_EVENTS = 3


async def lateness(bench: Bench) -> AsyncIterator[Result]:
    async with (
        modbus_tcp_peer(100) as peer,
        bench.gateway(plant("plc", peer, 100, 0.01)) as subject,
    ):
        counts, in_c = await bench.beside_c(subject, 0.01, bench.seconds(30))
    p99 = counts.lateness(0.99)
    measure, peer = "Wake-up lateness, p99, 100 loops at 10 ms", f"C loop: {ms(in_c['p99'])}"
    yield Result(measure, f"under {ms(p99)}", peer, "within 1 ms", p99 <= in_c["p99"] + 0.001)


async def watched(bench: Bench) -> AsyncIterator[Result]:
    for protocol, server, period in (
        ("Modbus", modbus_tcp_peer(LOOPS), 0.02),
        ("OPC UA", opcua_peer(bench.folder, LOOPS), 0.1),
    ):
        async with (
            server as peer,
            bench.gateway(plant("plc", peer, LOOPS, period)) as subject,
            subject.watched(),
        ):
            counts, in_c = await bench.beside_c(subject, period, bench.seconds(60))
            memory = subject.memory()
        yield skips(f"Ticks skipped, {protocol} at {ms(period)}, watched", counts, in_c)
        measure = f"Memory, {protocol}, both processes"
        yield Result(measure, megabytes(memory), "", "under 300 MB", memory < _MOST_MEMORY)


async def soak(bench: Bench) -> AsyncIterator[Result]:
    """Long enough for every garbage collection, and for the history to wrap."""
    async with (
        modbus_tcp_peer(LOOPS) as peer,
        bench.gateway(plant("plc", peer, LOOPS, 0.02)) as subject,
        subject.watched(),
    ):
        await asyncio.sleep(bench.seconds(30))
        first, seconds = subject.memory(), bench.seconds(600)
        counts, in_c = await bench.beside_c(subject, 0.02, seconds)
        last = subject.memory()
    span, flat = f"over {seconds / 60:g} minutes", last <= first * (1 + _MOST_GROWTH)
    growth = f"{megabytes(first)}, then {megabytes(last)}"
    yield Result(f"Memory {span}, watched", growth, "", "flat (2 %)", flat)
    yield skips(f"Ticks skipped {span}", counts, in_c)


async def upsets(bench: Bench) -> AsyncIterator[Result]:
    """Each befalls a thousand loops, three times. The ticks are those of other loops, at 20 ms."""
    async with (
        modbus_tcp_peer(LOOPS) as plc,
        opcua_peer(bench.folder, LOOPS) as dcs,
        Cable(dcs.port) as cable,
    ):
        dcs.url = f"opc.tcp://127.0.0.1:{cable.port}"
        text = plant("plc", plc, LOOPS, 0.02)
        async with bench.gateway(text) as subject:
            measuring = asyncio.create_task(bench.beside_c(subject, 0.02, 10 * _EVENTS))
            for number in range(_EVENTS):
                subject.path.write_text(text.replace("ki = 0.5", f"ki = 0.{number + 6}", 1))
                subject.process.send_signal(signal.SIGHUP)
                await asyncio.sleep(10)
            counts, in_c = await measuring
            assert counts.of("done".__eq__).total("reloads_total") == _EVENTS
        yield skips("Ticks skipped by a scan of 1,000 that is reloaded", counts, in_c)

        async with bench.gateway(
            plant("plc", plc, 100, 0.02), plant("dcs", dcs, LOOPS, 0.5)
        ) as subject:
            measuring = asyncio.create_task(bench.beside_c(subject, 0.02, 7 * _EVENTS))
            for _ in range(_EVENTS):
                cable.unplug()
                await asyncio.sleep(2)
                cable.unplugged = False
                await asyncio.sleep(5)
            counts, in_c = await measuring
            assert counts.total("device_reconnects_total") == _EVENTS
        others = counts.of(lambda scan: scan.endswith("plc"))
        yield skips("Ticks skipped by others while 2,000 nodes reconnect", others, in_c)
