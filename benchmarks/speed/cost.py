"""What a cycle costs."""

import asyncio
import statistics
import subprocess
import time
from collections.abc import AsyncIterator, Callable

import numpy as np
from simple_pid import PID

from benchmarks.speed.bench import LOOPS, Bench
from benchmarks.speed.results import Result, megabytes, ms
from benchmarks.speed.rivals import script_cpu
from benchmarks.speed.subject import COMMAND, plant
from controllers import Action, Bank, Fopid, Limits, Loop, Mode, Output
from tests.support.peers import modbus_tcp_peer, opcua_peer


async def bank(bench: Bench) -> AsyncIterator[Result]:
    law, limits = Fopid(1, 0.5, 0.1, 0.9, 0.5), Limits(0, 100, rate=50)
    loops = [
        Loop(f"L{n}", 0.02, law, Action.REVERSE, f"pv{n}", Output(f"out{n}", limits), 40, Mode.AUTO)
        for n in range(LOOPS)
    ]
    stepped = Bank(loops)
    values = np.random.default_rng(1).normal(40, 0.1, len(stepped.inputs))
    pairs = [
        (PID(1, 0.5, 0.1, 40, None, (0, 100), starting_output=40), pv)
        for pv in values[:LOOPS].tolist()
    ]
    ours = _typical(lambda: stepped.step(values))
    theirs = _typical(lambda: [pid(pv, 0.02) for pid, pv in pairs])
    faster = theirs / ours
    measure = "Bank step, with limits and modes"
    peer = f"simple-pid: {ms(theirs)}, {faster:.1f} times as long"
    yield Result(measure, ms(ours), peer, "4 times", faster >= 4)


async def modbus(bench: Bench) -> AsyncIterator[Result]:
    async with modbus_tcp_peer(LOOPS) as peer:
        async with bench.gateway(plant("plc", peer, LOOPS, 0.02)) as subject:
            counts = await subject.over(bench.seconds(20))
        in_c = await bench.rivals.c_client_wall(peer.port, LOOPS, 0.02, 500)
        script = await script_cpu(peer.port, LOOPS, 20)
    cpu, wall = counts.cpu / counts.cycles, counts.cycle_time
    peer = f"a request a tag: {ms(script)}, {script / cpu:.0f} times as much"
    yield Result("Modbus, scan CPU a cycle", ms(cpu), peer, "30 times", script / cpu >= 30)
    ours, peer = f"{ms(wall)}, {wall / in_c:.1f} times", f"libmodbus in C: {ms(in_c)}"
    yield Result("Modbus, wall time a cycle", ours, peer, "at most 3 times", wall <= 3 * in_c)


async def opcua(bench: Bench) -> AsyncIterator[Result]:
    async with opcua_peer(bench.folder, LOOPS) as peer:
        async with bench.gateway(plant("dcs", peer, LOOPS, 0.1)) as subject:
            counts = await subject.over(bench.seconds(20))
        node = await bench.rivals.node_client(peer.url, LOOPS, 100)
    cpu, peer = counts.cpu / counts.cycles, f"node-opcua: {ms(node['cpu'])}"
    yield Result("OPC UA, scan CPU a cycle", ms(cpu), peer, "no more", cpu <= node["cpu"])
    yield Result(
        "OPC UA, wall time a cycle", ms(counts.cycle_time), f"node-opcua: {ms(node['wall'])}"
    )


async def scale(bench: Bench) -> AsyncIterator[Result]:
    figures = []
    for loops in LOOPS, 10 * LOOPS:
        async with (
            modbus_tcp_peer(loops) as peer,
            bench.gateway(plant("plc", peer, loops, 0.2)) as subject,
        ):
            counts = await subject.over(bench.seconds(10))
            figures.append((counts.cycle_time, subject.start_up, subject.memory()))
    shapes = {"cycle time": ms, "start-up": "{:.1f} s".format, "memory": megabytes}
    for (what, shown), few, many in zip(shapes.items(), *figures, strict=True):
        ours, peer = f"{shown(many)}, {many / few:.1f} times", f"1,000 loops: {shown(few)}"
        yield Result(f"10,000 loops, {what}", ours, peer, "at most 12 times", many <= 12 * few)


async def usage(bench: Bench) -> AsyncIterator[Result]:
    def ask() -> None:
        subprocess.run([*COMMAND, "--help"], check=True, capture_output=True)

    yield Result("`loopwright --help`", ms(await asyncio.to_thread(_typical, ask, 5)))


def _typical(work: Callable[[], object], times: int = 1000) -> float:
    durations = []
    for _ in range(times):
        started = time.perf_counter()
        work()
        durations.append(time.perf_counter() - started)
    return statistics.median(durations)
