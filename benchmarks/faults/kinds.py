"""The faults. Each is a generator that begins one, yields the loops that must not feel it, and
ends it."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from random import Random

from benchmarks.faults.devices import ModbusDevice, OpcUaDevice
from benchmarks.faults.plant import NO_VALUE, Device, Loop
from tests.support.pki import Identity, SecureDcs

Spared = Iterator[list[Loop]]
Kind = Callable[[Device, Random], Spared]

BUSY_TIME = 0.4


@contextmanager
def changed(thing: object, **values: object) -> Iterator[None]:
    before = {name: getattr(thing, name) for name in values}
    vars(thing).update(values)
    try:
        yield
    finally:
        vars(thing).update(before)


def _pick(device: Device, random: Random) -> tuple[int, Loop, list[Loop]]:
    loop = device.loops[number := random.randrange(len(device.loops))]
    return number, loop, [other for other in device.loops if other is not loop]


def _forcing(device: Device, random: Random, *values: float) -> Spared:
    _, loop, others = _pick(device, random)
    with changed(loop, forced_pv=random.choice(values)):
        yield others


def cable_cut(device, random) -> Spared:
    device.cable.unplug()
    yield []
    device.cable.unplugged = False


def reboot(device, random) -> Spared:
    device.cable.unplug()
    yield []
    for loop in device.loops:
        loop.out = loop.last_written = loop.target - 15
    device.cable.unplugged = False


def silence(device, random) -> Spared:
    with changed(getattr(device, "unit", device.cable), silent=True):
        yield device.neighbours


def frozen_data(device, random) -> Spared:
    with changed(device, frozen_at=device.pulse):
        yield device.neighbours


def not_a_number(device, random) -> Spared:
    return _forcing(device, random, math.nan, math.inf, -math.inf)


def no_value_marker(device, random) -> Spared:
    return _forcing(device, random, NO_VALUE)


def overflow(device, random) -> Spared:
    return _forcing(device, random, 32767, -32768, 3e38)


def output_reverts(device, random) -> Spared:
    _, loop, others = _pick(device, random)
    loop.out = loop.target - 5
    yield others


def writes_ignored(device, random) -> Spared:
    _, loop, others = _pick(device, random)
    with changed(loop, ignores_writes=True):
        yield others


def slow_replies(device, random) -> Spared:
    with changed(device.unit, hold=lambda: asyncio.sleep(0.05)):
        yield []


def late_replies(device, random) -> Spared:
    lateness = random.uniform(0.26, 0.6)
    with changed(device.unit, hold=lambda: asyncio.sleep(lateness)):
        yield []


def illegal_address(device, random) -> Spared:
    cell, number = random.choice([(0, 0), (10, 1), (100, 0), (102, 1), (104, 2)])
    with changed(device.unit, refuse=lambda _, cells: cell in cells and 2):
        yield [loop for at, loop in enumerate(device.loops) if at != number]


def small_blocks_only(device, random) -> Spared:
    with changed(device.unit, refuse=lambda _, cells: len(cells) > 4 and 3):
        yield device.loops


def exception_replies(device, random) -> Spared:
    code = random.choice([4, 6, 10, 11])
    with changed(device.unit, refuse=lambda *_: code):
        yield device.neighbours


def busy_then_bad_pv(device, random) -> Spared:
    """The first tries to write `on_fault` are refused, while the read-back is unknown too."""
    until = time.monotonic() + BUSY_TIME

    def is_busy() -> bool:
        return time.monotonic() < until

    (loop,) = (each for each in device.loops if each.on_fault is not None)
    if isinstance(device, ModbusDevice):
        busy = changed(device.unit, refuse=lambda *_: is_busy() and 6)
    else:
        busy = changed(device, is_busy=is_busy)
    with busy, changed(loop, forced_pv=math.nan):
        yield [other for other in device.loops if other is not loop]


def garbled_replies(device, random) -> Spared:
    noise = Random(random.random())

    def garble(frame: bytes) -> bytes:
        # TCP delivers what was sent, and Modbus TCP has no checksum, so its data is left alone.
        at = noise.randrange(len(frame) if "rtu" in device.cable.framing else 9)
        flipped = frame[:at] + bytes([frame[at] ^ 0x10]) + frame[at + 1 :]
        return noise.choice([flipped, frame[:at], frame])

    with changed(device.cable, garble=garble):
        yield []


def namespaces_move(device, random) -> Spared:
    device.cable.unplug()
    yield []
    device.space = random.choice([space for space in (2, 3, 4) if space != device.space])
    device.cable.unplugged = False


def bad_status(device, random) -> Spared:
    number, _, others = _pick(device, random)
    status = random.choice(["BadSensorFailure", "UncertainLastUsableValue"])
    with changed(device, statuses={f"pv.{number}": status}):
        yield others


def node_vanishes(device, random) -> Spared:
    number, _, others = _pick(device, random)
    with changed(device, statuses={f"{random.choice(['pv', 'out'])}.{number}": "BadNodeIdUnknown"}):
        yield others


def few_nodes_a_request(device, random) -> Spared:
    with changed(device, most_nodes=3):
        yield device.loops


def writes_refused(device, random) -> Spared:
    with changed(device, refuses_writes=True):
        yield []


def server_not_running(device, random) -> Spared:
    with changed(device, is_running=False):
        yield []


def wrong_certificate(device, random) -> Spared:
    flawed = Identity("server", **random.choice([{"days": (-9, -1)}, {"uri": "urn:old"}]))
    endpoints = device.dcs.server.iserver.endpoints
    device.cable.unplug()
    device.cable.unplugged = False
    for endpoint in endpoints:
        endpoint.ServerCertificate = flawed.der
    yield []
    for endpoint in endpoints:
        endpoint.ServerCertificate = device.dcs.identity.der


DROP_THE_LINK = {
    *(cable_cut, reboot, silence, late_replies, exception_replies, garbled_replies),
    *(namespaces_move, server_not_running, wrong_certificate),
}


def kinds_for(device: Device) -> list[Kind]:
    kinds = [silence, frozen_data, not_a_number, no_value_marker, overflow]
    kinds += [output_reverts, writes_ignored]
    if isinstance(device, ModbusDevice):
        kinds += [slow_replies, late_replies, illegal_address, small_blocks_only, exception_replies]
        if not device.neighbours:  # or it would be their fault too
            kinds += [garbled_replies] + [cable_cut, reboot] * (device.cable.framing != "rtu")
    if isinstance(device, OpcUaDevice):
        kinds += [cable_cut, reboot, namespaces_move, bad_status, node_vanishes]
        kinds += [few_nodes_a_request, writes_refused, server_not_running]
        kinds += [wrong_certificate] * isinstance(device.dcs, SecureDcs)
    return kinds
