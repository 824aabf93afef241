"""Whichever key changes, a reloaded gateway is configured exactly as one that starts on that file.

No device ever answers, so no loop has any state, and the two can be compared object by object.
"""

import asyncio
import copy
import math
import pickle
import tomllib
from enum import Enum
from pathlib import PurePath
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import pytest

from controllers import Mode
from gateway.config import ConfigError
from gateway.config.device_tables import ModbusDevice, TagTable
from gateway.config.load import config_of
from gateway.config.loop_tables import (
    FeedforwardTable,
    HandshakeTable,
    LoopTable,
    ScheduleTable,
    StateFeedbackTable,
    StaticTable,
)
from gateway.ipc.messages import Change, Poll
from gateway.links.link import Link
from gateway.service.gateway import Gateway, Surroundings
from gateway.service.loading import planned
from gateway.storage.edits import FileVersion
from gateway.storage.journal import Outbox

SPARE = "".join(
    f'tags.t{n} = {{ device = "plc", address = "holding:{100 + 2 * n}", type = "float32" }}\n'
    for n in range(30)
)
FILE = tomllib.loads(
    SPARE
    + """
    tags.beat = { device = "plc", address = "holding:0", type = "uint16", frozen_after = 3, no_value = [9] }
    tags.flag = { device = "plc", address = "holding:1", bit = 2 }
    tags.level = { device = "plc", address = "holding:2", type = "int16", byte_order = "ABCD", raw_range = [0, 1000], range = [0, 100], unit = "m" }
    tags.valve = { device = "dcs", address = "ns=2;s=v", range = [0, 100], deadband = 0.1, refresh = 5 }
    tags.serial = { device = "rtu", address = "holding:0", type = "float32" }
    devices.dcs = { url = "opc.tcp://127.0.0.1:4840", security = "none", timeout = 2 }
    devices.rtu = { url = "modbus-rtu:///dev/ttyUSB0", baud = 9600, parity = "none", stop_bits = 1 }
    http.tokens.desk = { role = "operator", secret = { env = "DESK" } }

    [devices.plc]
    url = "modbus-tcp://127.0.0.1:502"
    timeout = 1
    peer_heartbeat = "beat"
    unit_id = 1
    byte_order = "ABCD"
    pause = 0.001
    pause_after_connect = 0.1
    max_registers = 100
    max_bits = 100
    max_gap = 2
    writes = "multiple"

    [loops.outer]
    period = 2
    pv = "level"
    out = "inner"
    out_limits = [0, 100]
    setpoint = 50
    setpoint_limits = [10, 90]
    setpoint_rate = 2
    mode = "manual"
    resume = "auto"
    action = "reverse"
    model = "1/(10*s+1)"
    controller = { kind = "fopid", kp = 1, ki = 0.1, kd = 0.1, lambda = 0.9, mu = 0.5, tf = 4, p_weight = 1, d_weight = 0 }
    feedforward = { tag = "t0", gain = 1, lead = 1, lag = 3, dead_time = 4 }

    [loops.inner]
    period = 1
    pv = "t1"
    out = "valve"
    out_limits = [5, 95]
    out_rate = 5
    on_fault = 10
    readback_tolerance = 3
    readback_delay = 4
    mode = "cascade"
    action = "reverse"
    controller = { kind = "pid", kp = 1, ki = 0.1 }
    schedule = { tag = "t2", at = [0, 10], kp = [1, 2], ki = [1, 2], kd = [0, 1], gain = [1, 2], model = ["1/(s+1)", "1/(s+2)"] }
    handshake = { granted = "flag", ready = "t3", heartbeat = "t4", at_high = "t5", at_low = "t6" }

    [loops.lead]
    period = 1
    pv = "serial"
    out = "t7"
    out_limits = [0, 100]
    readback = "t8"
    setpoint = "t9"
    bias = 30
    balance_time = 9
    mode = "auto"
    action = "direct"
    controller = { kind = "lead-lag", k = 1, lead = 2, lag = 5, alpha = 0.5 }

    [loops]
    a = { period = 1, pv = "t10", setpoint = 1, mode = "auto", action = "reverse", controller = { kind = "localization", c = 0.1, k = 1, t = 2, order = 2 } }
    b = { period = 1, pv = "t11", setpoint = 1, mode = "auto", action = "reverse", controller = { kind = "transfer-function", num = [1, 1], den = [1, 0] } }
    c = { period = 1, pv = "t12", setpoint = 1, mode = "auto", action = "reverse", controller = { kind = "pid", kp = 1, prefilter = { num = [1], den = [3, 1] } } }
    d = { period = 1, pv = "t22", out = "low", setpoint = { ratio = 2, of = "t23" }, pv_filter = 2, gap = 0.5, mode = "auto", action = "reverse", controller = { kind = "pid", kp = 1 } }
    e = { period = 1, pv = "t24", out = "low", setpoint = 1, model = "exp(-3*s)/(9*s+1)", predictor = "smith", mode = "auto", action = "reverse", controller = { kind = "pid", kp = 1 } }
    f = { period = 1, pv = "t28", out = "range", setpoint = 1, mode = "auto", action = "reverse", controller = { kind = "pid", kp = 1 } }

    [selectors]
    low = { kind = "low", out = "t27", out_limits = [0, 9] }

    [splitters.range]
    outputs = [
        { out = "t25", from = [0, 50], to = [9, 0], curve = { at = [0, 9], out = [0, 5] } },
        { out = "t26", from = [50, 100], to = [0, 100], pulse = { cycle = 10, shortest = 2 } },
    ]

    [decouplers]
    static = { kind = "static", loops = ["a", "b"], gain = [[1, 0.5], [0.2, 1]], outputs = [{ out = "t13", out_limits = [0, 9] }, { out = "t14", out_limits = [0, 9] }] }
    state = { kind = "state-feedback", loops = ["c"], states = ["t12"], a = [[-1]], b = [[2]], c = [[1]], outputs = [{ out = "t15", out_limits = [0, 9] }] }
    """
)
WORDS = [
    *("t21", "off", "auto", "operator", "engineer", "reverse", "direct", "CDAB", "even", "single"),
    *("uint16", "int16", "int32", "holding:90", "ns=2;s=w", "2/(10*s+1)", "rtu", "plc", "OTHER"),
    "high",
    *("modbus-tcp://127.0.0.1:503", "opc.tcp://127.0.0.1:4841", "modbus-rtu:///dev/ttyUSB1"),
]
OF_ITS_PAST = {
    "doubted",
    "news",
    "_undecided",
    "_pending",
    "report",
    "numbers",
    "flags",
    "unsettled",
}
"""What a reload leaves behind for the next tick to look at, and the tables that hold it."""


def keys_in(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from keys_in(value, (*path, key))


def edits_of(path):
    """Files that differ in this key: with another value, or else without it."""
    tables = parent = copy.deepcopy(FILE)
    for key in path[:-1]:
        parent = parent[key]
    match value := parent[path[-1]]:
        case str():
            others = WORDS
        case int() | float():
            others = [value + 1, value - 1, value / 2, value * 2]
        case dict() if len(path) == 1:
            others = [dict(reversed(value.items()))]
        case _:
            others = [value[::-1]] if isinstance(value, list) else []
    for other in others:
        if other != value or isinstance(value, dict):
            parent[path[-1]] = other
            yield tables
    del parent[path[-1]]
    yield tables


def dump(thing, done):
    """All that can be reached from it, as plain data."""
    if isinstance(thing, np.ndarray | memoryview):
        return thing.shape, thing.tobytes()
    if isinstance(thing, str | bytes | int | float | Enum | PurePath | range | slice | None):
        return repr(thing)
    if isinstance(thing, WeakSet | WeakKeyDictionary | asyncio.Event | asyncio.Lock):
        return None
    if isinstance(thing, dict):
        return {repr(key): dump(value, done) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [dump(each, done) for each in thing]
    if isinstance(thing, set | frozenset):
        return sorted(map(repr, thing))
    if id(thing) not in done:
        names = {*getattr(thing, "__dict__", ()), *getattr(type(thing), "__slots__", ())}
        done[id(thing)] = {
            x: dump(getattr(thing, x), done) for x in names - OF_ITS_PAST if x[:2] != "__"
        }
    return done[id(thing)]


def differences(one, other, place=()):
    if one == other:
        return
    if isinstance(one, dict | list | tuple) and len(one) == len(other):
        for key in one if isinstance(one, dict) else range(len(one)):
            yield from differences(one[key], other[key], (*place, key))
    else:
        yield place, one, other


async def configuration_of(gateway):
    snapshot = await gateway.answer(Poll(), 0)
    layout = pickle.loads(snapshot.layout)
    programs = [scan.program for scan in gateway.scans.values()]
    assert [program.plan.labels for program in programs] == layout.labels
    for program in programs:
        program.bank.decide()
    return dump(programs, {}), repr(layout.config), snapshot.settings


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("DESK", "a-secret-of-some-length")
    monkeypatch.setenv("OTHER", "another-secret-of-some-length")
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr(Link, "keep_connected", lambda _: asyncio.Event().wait())
    path = tmp_path / "plant.toml"
    return lambda tables: planned(config_of(tables, path), FileVersion(path, b""), shadow=False)


def test_the_file_has_every_key():
    tables = ModbusDevice, TagTable, LoopTable, HandshakeTable, FeedforwardTable, ScheduleTable
    keys = {key for each in (*tables, StaticTable, StateFeedbackTable) for key in each.model_fields}
    assert keys - {path[-1] for path in keys_in(FILE)} == set()


@pytest.mark.parametrize(
    "section",
    [
        "tags",
        "devices",
        "http",
        "decouplers",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("loops", "selectors", "splitters")
        ),
    ],
)
@pytest.mark.slow
async def test_a_reload_keeps_nothing_old(load, section):
    changed = set()
    spares = {("tags", f"t{n}") for n in range(1, 30)}
    for path in (x for x in keys_in(FILE) if x[0] == section and x[:2] not in spares):
        for tables in edits_of(path):
            try:
                new = load(tables)
            except ConfigError:
                continue

            async def load_new(*_, new=new, **__):
                return new

            surroundings = Surroundings(load=load_new, in_slices=asyncio.to_thread)
            reloaded, fresh = (
                Gateway(None, load(x), Outbox(), surroundings) for x in (FILE, tables)
            )
            async with reloaded.running({}):
                gains = {"kind": "pid", "kp": 2.0}
                await reloaded.answer(
                    Change("", "outer", math.inf, 1, Mode.AUTO, 60.0, None, gains), 0
                )
                saved = dict(reloaded.operations.settings)
                await reloaded.reload("desk")
                async with fresh.running(saved):
                    both = await configuration_of(reloaded), await configuration_of(fresh)
                    assert [*differences(*both)] == [], path
            changed.update(path)
            break
    unchangeable = {"security", "kind", "secret"}
    keys = {
        x[-1] for x in keys_in(FILE) if x[0] == section and len(x) > 2 and isinstance(x[-1], str)
    }
    assert keys - changed - unchangeable == set()
