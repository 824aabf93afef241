"""One run: the devices, the real gateway, and a worker for each line that injects faults."""

import asyncio
import gc
import signal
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

from benchmarks.faults.devices import ModbusDevice, OpcUaDevice
from benchmarks.faults.kinds import Kind, kinds_for
from benchmarks.faults.plant import Device, Loop, Verdict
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
_FAULTS_A_ROUND = 6
"""On each line. Then the gateway itself is paused."""
_GIVE_UP_AFTER = 15.0
_LONG_ENOUGH_TO_JUDGE = 1.0
_SETTLING_TIME, _SETTLED_WITHIN = 12.0, 2.0


@dataclass
class Result:
    verdict: Verdict = field(default_factory=Verdict)
    recoveries: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """Seconds, by kind of fault."""
    usage: list[dict[str, float]] = field(default_factory=list)
    """After each round."""
    stall: float = 0.0
    """The longest time for which the machine held up the devices themselves."""
    loops: int = 0
    seconds: float = 0.0


async def run(faults: int, seed: int, folder: Path) -> Result:
    result, started = Result(), time.monotonic()
    async with AsyncExitStack() as stack:
        lines = await _start_devices(stack, result.verdict, folder)
        gc.collect()
        gc.freeze()  # a full collection over the servers would be a fault of its own
        devices = [device for line in lines for device in line]
        loops = [loop for device in devices for loop in device.loops]
        gateway = await stack.enter_async_context(_gateway(devices, folder))
        if await _recovery(loops, patience=120) is None:
            raise SystemExit(f"the loops did not start:\n{(folder / 'log').read_text()[-2000:]}")
        stack.callback(asyncio.create_task(_watch_stalls(result)).cancel)
        randoms = [Random(f"{seed} {number}") for number in range(len(lines) + 1)]
        rounds = -(-faults // (_FAULTS_A_ROUND * len(lines)))
        for number in range(1, rounds + 1):
            workers = zip(lines, randoms, strict=False)
            await asyncio.gather(*(_inject(*worker, result) for worker in workers))
            gateway.send_signal(signal.SIGSTOP)
            await asyncio.sleep(randoms[-1].uniform(0.2, 2))
            gateway.send_signal(signal.SIGCONT)
            await _await_recovery("gateway_paused", loops, result)
            result.usage.append(_usage(gateway.pid, devices))
            print(f"round {number} of {rounds}", file=sys.stderr)
            if result.verdict.violations["not recovered"]:
                break
        await asyncio.sleep(_SETTLING_TIME)
        result.usage.append(_usage(gateway.pid, devices))
        for loop in loops:
            if not abs(loop.pv - loop.target) < _SETTLED_WITHIN:
                result.verdict.blame("not recovered", f"{loop.name} ended at {loop.pv:g}")
    result.loops, result.seconds = len(loops), time.monotonic() - started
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


async def _watch_stalls(result: Result) -> None:
    while True:
        due = time.monotonic() + 0.02
        await asyncio.sleep(0.02)
        result.stall = max(result.stall, time.monotonic() - due)


async def _inject(line: list[Device], random: Random, result: Result) -> None:
    for _ in range(_FAULTS_A_ROUND):
        device = random.choice(line)
        kind: Kind = random.choice(kinds_for(device))
        seconds = 5 if random.random() < 0.03 else random.uniform(0.05, 1.8)
        for loop in device.loops:
            loop.fault = kind.__name__
        with contextmanager(kind)(device, random) as spared:
            await asyncio.sleep(seconds / 4)
            before = [loop.beats for loop in spared]
            await asyncio.sleep(3 * seconds / 4)
            for loop, beats in zip(spared, before, strict=True):
                if loop.beats == beats and seconds > _LONG_ENOUGH_TO_JUDGE:
                    detail = f"{loop.name} by {kind.__name__} of {device.name}"
                    result.verdict.blame("stopped by another's fault", detail)
        await _await_recovery(kind.__name__, device.loops + device.neighbours, result)
        await asyncio.sleep(random.uniform(0, 0.4))


async def _await_recovery(kind: str, loops: list[Loop], result: Result) -> None:
    if (seconds := await _recovery(loops, _GIVE_UP_AFTER)) is None:
        result.verdict.blame("not recovered", f"{loops[0].name} or a neighbour, from {kind}")
    result.recoveries[kind].append(_GIVE_UP_AFTER if seconds is None else seconds)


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


def _usage(pid: int, devices: list[Device]) -> dict[str, float]:
    processes = [gateway := psutil.Process(pid), *gateway.children(recursive=True)]
    return {
        "memory_mb": round(sum(each.memory_info().rss for each in processes) / 1e6, 1),
        "open_files": sum(each.num_fds() for each in processes),
        "sockets": sum(len(each.net_connections("all")) for each in processes),
        "sessions": sum(each.sessions for each in devices if isinstance(each, OpcUaDevice)),
    }
