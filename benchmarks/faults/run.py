"""One run: the devices, the real gateway, and a worker for each line that injects faults."""

import asyncio
import gc
import signal
import statistics
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

import psutil

from benchmarks.faults import habits, kinds
from benchmarks.faults.devices import ModbusDevice, OpcUaDevice
from benchmarks.faults.plant import Device, Interruption, Loop, Verdict
from benchmarks.faults.progress import MOST_CYCLES, Progress, judge
from benchmarks.faults.stalls import Stalls
from benchmarks.faults.trace import PERIOD, Span
from tests.support.bus import Bus
from tests.support.devices import Cable, Dcs
from tests.support.pki import SecureDcs

_LINES = [
    ("tcp", 1),
    ("tcp", 1),
    ("tcp-0", 1),
    ("rtu-over-tcp", 1),
    ("rtu", 1),
    ("tcp", 2),
    ("rtu", 2),
]
"""The framing and the number of units."""
_WITH_ON_FAULT = (1, 3, 8)
"""Lines, counting on through the OPC UA servers."""
_FAULTS_A_ROUND = 6
"""On each line. Then the gateway itself is paused."""
_GIVE_UP_AFTER = 15.0
_LONG_ENOUGH_TO_JUDGE = 1.0
_SETTLING_TIME, _SETTLED_WITHIN = 12.0, 3.0


@dataclass
class Result:
    verdict: Verdict = field(default_factory=Verdict)
    recoveries: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """Seconds without stalls, by kind of fault."""
    usage: list[dict[str, float]] = field(default_factory=list)
    """After each round."""
    stalls: Stalls = field(default_factory=Stalls)
    progress: Progress = field(default_factory=Progress)
    loops: int = 0
    seconds: float = 0.0


async def run(faults: int, seed: int, folder: Path) -> Result:
    result, started = Result(), time.monotonic()
    async with AsyncExitStack() as stack:
        lines = await _start_devices(stack, result.verdict, folder)
        habitual = await habits.start_devices(stack, result.verdict, folder)
        gc.collect()
        gc.freeze()  # a full collection over the servers would be a fault of its own
        devices = [device for line in lines for device in line] + habitual
        # The others are judged by their traces, so that one that is lost does not end the run.
        loops = [loop for device in devices if not device.habit for loop in device.loops]
        gateway = await stack.enter_async_context(_gateway(devices, folder))
        if await _recovery(loops, patience=120) is None:
            raise SystemExit(f"the loops did not start:\n{(folder / 'log').read_text()[-2000:]}")
        stack.callback(asyncio.create_task(result.stalls.watch(gateway.pid)).cancel)
        await _recovery([loop for device in habitual for loop in device.loops], patience=10)
        in_control_since = time.monotonic()
        randoms = [Random(f"{seed} {number}") for number in range(len(lines) + 1)]
        rounds = -(-faults // (_FAULTS_A_ROUND * len(lines)))
        for number in range(1, rounds + 1):
            workers = zip(lines, randoms, strict=False)
            await asyncio.gather(*(_inject(*worker, result) for worker in workers))
            waiting = [x for device in habitual for x in device.loops if x.waits_for_operator]
            for reading in (None, *waiting):
                await _pause(gateway, devices, reading, randoms[-1])
                await _await_recovery("gateway_paused", loops, result)
                # Or the slow loops would never get to show that they are back.
                await asyncio.sleep(MOST_CYCLES * max(device.cycle for device in devices))
            result.usage.append(await _usage(gateway.pid, devices))
            print(f"round {number} of {rounds}", file=sys.stderr)
            if result.verdict.violations["not recovered"]:
                break
        await asyncio.sleep(_SETTLING_TIME)
        result.usage.append(await _usage(gateway.pid, devices))
        whole_run = Span(in_control_since, time.monotonic())
        for loop in loops:
            if not abs(loop.pv - loop.target) < _SETTLED_WITHIN:
                result.verdict.blame("not recovered", f"{loop.name} ended at {loop.pv:g}")
    result.progress = judge(devices, whole_run, result.stalls)
    result.loops = sum(len([*device.loops, device.manual]) for device in devices)
    result.seconds = time.monotonic() - started
    return result


async def _start_devices(
    stack: AsyncExitStack, verdict: Verdict, folder: Path
) -> list[list[Device]]:
    lines: list[list[Device]] = []
    for number, (framing, count) in enumerate(_LINES):
        bus = await stack.enter_async_context(Bus(framing, units=range(1, count + 1)))
        line = [ModbusDevice(f"{framing}{number}u{unit}", verdict, bus, unit) for unit in bus.units]
        for device in line:
            device.neighbours = [x for other in line if other is not device for x in other.loops]
        lines.append(line)
    for number, kind in enumerate((Dcs, Dcs, SecureDcs)):
        dcs = await stack.enter_async_context(kind())
        cable = await stack.enter_async_context(Cable(dcs.port))
        lines.append([OpcUaDevice(f"ua{number}", verdict, dcs, cable, folder)])
    for number in _WITH_ON_FAULT:
        lines[number][0].set_on_fault()
    return lines


@asynccontextmanager
async def _gateway(
    devices: list[Device], folder: Path
) -> AsyncIterator[asyncio.subprocess.Process]:
    config = folder / "plant.toml"
    config.write_text('http.listen = "127.0.0.1:0"' + "".join(d.configuration() for d in devices))
    command = [sys.executable, "-m", "gateway.cli", "run", config, "--stop-with-stdin"]
    with (folder / "log").open("w") as log:
        process = await asyncio.create_subprocess_exec(
            *command, stdin=subprocess.PIPE, stdout=log, stderr=log
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


async def _pause(
    gateway: asyncio.subprocess.Process, devices: list[Device], reading: Loop | None, random: Random
) -> None:
    """With `reading`, while that loop's PV is under way and for longer than its timeout."""
    loops, stopped = [loop for device in devices for loop in device.loops], asyncio.Event()

    def stop() -> None:
        gateway.send_signal(signal.SIGSTOP)
        stopped.set()

    if reading:
        with kinds.changed(reading, on_read=stop), suppress(TimeoutError):
            await asyncio.wait_for(stopped.wait(), _GIVE_UP_AFTER)
    stop()
    start = time.monotonic()
    for loop in loops:
        loop.fault = "gateway_paused"
    await asyncio.sleep(random.uniform(habits.TIMEOUT + 2 * PERIOD if reading else 0.2, 2))
    gateway.send_signal(signal.SIGCONT)
    for loop in loops:
        loop.interruptions.append(Interruption(Span(start, time.monotonic(), loop.fault)))


async def _inject(line: list[Device], random: Random, result: Result) -> None:
    for turn in range(_FAULTS_A_ROUND):
        device = random.choice(line)
        kind: kinds.Kind = random.choice(kinds.kinds_for(device))
        seconds = 5 if random.random() < 0.03 else random.uniform(0.05, 1.8)
        if turn == 0 and any(loop.on_fault is not None for loop in device.loops):
            kind, seconds = kinds.busy_then_bad_pv, kinds.BUSY_TIME + _LONG_ENOUGH_TO_JUDGE
        for loop in device.loops:
            loop.fault = kind.__name__
        start = time.monotonic()
        with contextmanager(kind)(device, random) as spared:
            await asyncio.sleep(seconds / 4)
            before = [loop.beats for loop in spared]
            await asyncio.sleep(3 * seconds / 4)
            was_quiet = result.stalls.within(start, time.monotonic()) < 2 * PERIOD
            for loop, beats in zip(spared, before, strict=True):
                if loop.beats == beats and seconds > _LONG_ENOUGH_TO_JUDGE and was_quiet:
                    detail = f"{loop.name} by {kind.__name__} of {device.name}"
                    result.verdict.blame("stopped by another's fault", detail)
        # On a shared line, slow replies also hold up a unit's requests, for more than a tick.
        interruption = Interruption(
            Span(start, time.monotonic(), kind.__name__),
            drops_link=kind in kinds.DROP_THE_LINK,
            only_slows=kind is kinds.slow_replies and not device.neighbours,
        )
        for loop in device.loops + device.neighbours:
            loop.interruptions.append(interruption)
        await _await_recovery(kind.__name__, device.loops + device.neighbours, result)
        await asyncio.sleep(random.uniform(0, 0.4))


async def _await_recovery(kind: str, loops: list[Loop], result: Result) -> None:
    if (seconds := await _recovery(loops, _GIVE_UP_AFTER)) is None:
        result.verdict.blame("not recovered", f"{loops[0].name} or a neighbour, from {kind}")
        seconds = _GIVE_UP_AFTER
    now = time.monotonic()
    result.recoveries[kind].append(seconds - result.stalls.within(now - seconds, now))


async def _recovery(loops: list[Loop], patience: float) -> float | None:
    """The time until each output is written and each heartbeat has moved twice.

    Once could be the end of a cycle that began before the fault.
    """
    started, before = time.monotonic(), [(loop, loop.writes, loop.beats) for loop in loops]
    while not all(
        loop.writes > writes and loop.beats > beats + 1 for loop, writes, beats in before
    ):
        if time.monotonic() - started > patience:
            return None
        await asyncio.sleep(0.01)
    return time.monotonic() - started


async def _usage(pid: int, devices: list[Device]) -> dict[str, float]:
    """The median of a few samples, as a connection may come or go in the midst of one."""
    samples = []
    for _ in range(5):
        samples.append(_sample_usage(pid, devices))
        await asyncio.sleep(1.3 * PERIOD)
    return {name: statistics.median(each[name] for each in samples) for name in samples[0]}


def _sample_usage(pid: int, devices: list[Device]) -> dict[str, float]:
    processes = [gateway := psutil.Process(pid), *gateway.children(recursive=True)]
    sockets = [socket for each in processes for socket in each.net_connections("all")]
    ports = {device.cable.port for device in devices if device.habit == habits.HANGS_UP}
    # One connection to a device that hangs up may be there or not. A second would be a leak.
    passing = len(ports & {getattr(socket.raddr, "port", None) for socket in sockets})
    return {
        "memory_mb": round(sum(each.memory_info().rss for each in processes) / 1e6, 1),
        "open_files": sum(each.num_fds() for each in processes) - passing,
        "sockets": len(sockets) - passing,
        "sessions": sum(each.sessions for each in devices if isinstance(each, OpcUaDevice)),
    }
