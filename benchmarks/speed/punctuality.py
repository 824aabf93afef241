"""Whether the sample rate holds."""

import asyncio
import signal
from collections.abc import AsyncIterator

from benchmarks.speed.bench import LOOPS, Bench, skips
from benchmarks.speed.growth import growth, sample
from benchmarks.speed.results import Result, megabytes, ms
from benchmarks.speed.subject import plant
from tests.support.devices import Cable
from tests.support.peers import modbus_tcp_peer, opcua_peer

_MOST_MEMORY = 300e6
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
    """Long enough for every garbage collection.

    In the warm-up the finest history wraps, and each loop's health gets its first verdict.
    """
    warm_up, seconds = bench.seconds(240), bench.seconds(600)
    async with (
        modbus_tcp_peer(LOOPS) as peer,
        bench.gateway(plant("plc", peer, LOOPS, 0.02)) as subject,
        subject.watched(),
    ):
        await asyncio.sleep(warm_up)
        (counts, in_c), memory = await asyncio.gather(
            bench.beside_c(subject, 0.02, seconds), sample(subject.memory, seconds)
        )
    span = f"over {seconds / 60:g} minutes"
    yield growth(f"Memory {span}, watched, after {warm_up / 60:g} of warm-up", memory)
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
