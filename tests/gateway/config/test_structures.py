from pathlib import Path
from types import SimpleNamespace

import pytest

from controllers import Limits
from gateway.config import ConfigError
from gateway.workbench.commissioning.review import review
from tests.support.configs import holding, loop, modbus
from tests.support.virtual import load_text

TAGS = modbus("plc", SimpleNamespace(port=502)) + (
    f"""
    tags.T = {holding(20, more=", range = [0, 200]")}
    tags.F = {holding(22)}
    tags.V = {holding(24, more=", range = [0, 50]")}
    tags.W = {holding(26)}
    tags.coil = {{ device = "plc", address = "00001", type = "bool" }}
    tags.beat = {{ device = "plc", address = "00002", type = "bool" }}
    """
)
SELECTOR = '[selectors.S]\nkind = "low"\nout = "V"\n'
SPLITTER = """[splitters.S]
    outputs = [{ out = "V", from = [0, 40], to = [50, 0] }, { out = "W", from = [40, 80], to = [0, 9] }]
"""
PULSE = '{ cycle = "10s", shortest = "2s" }'


def feeding(name="L", to="S", **keys):
    return loop(name, **{"out": f'"{to}"', "pv": '"T"'} | keys).replace(
        "out_limits = [0, 100]\n", ""
    )


@pytest.mark.parametrize(
    ("tables", "limits"),
    [
        (feeding() + feeding("K") + SELECTOR, Limits(0, 50)),
        (feeding() + SPLITTER, Limits(0, 80)),
        (feeding(to="V", curve="{ at = [0, 10, 20], out = [0, 25, 75] }"), Limits(0, 15)),
        (feeding(to="W", curve="{ at = [0, 20], out = [9, 0] }"), Limits(0, 20)),
        (feeding(to="coil", pulse=PULSE), Limits(0, 100)),
    ],
)
def test_a_loop_takes_its_limits_and_its_band_from_what_it_feeds(tmp_path, tables, limits):
    config = load_text(tmp_path, TAGS + tables.replace("kp = 1, ki = 0.5", "pb = 50"))
    assert config.graph["L"].out.limits == limits
    assert config.loops[0].law.kp == pytest.approx(100 / 50 * limits.high / 200)


def test_a_closed_mode_is_saved_for_the_valves_behind_a_junction(tmp_path):
    config = load_text(tmp_path, TAGS + feeding() + SPLITTER)
    assert [place.split()[-1] for place in config.actuators_of(config.loops[0])] == [
        "(holding:24)",
        "(holding:26)",
    ]


@pytest.mark.parametrize(
    ("tables", "problem"),
    [
        (feeding() + SELECTOR, "selectors.S: selector S needs two outputs or more, and has L;"),
        (feeding() + feeding("K") + SPLITTER, "splitters.S: .* takes one output, and has L and K"),
        (feeding(to="W", curve="{ at = [0, 1], out = [0, 1] }") + SPLITTER, "and has none"),
        (feeding(to="Z") + SPLITTER, "names no tag or loop, and no selector or splitter"),
        (feeding() + feeding("K") + SELECTOR.replace("low", "median"), "must be one of low, high"),
        (feeding() + feeding("K") + SELECTOR.replace('out = "V"', ""), "S.out: is required"),
        (feeding(on_fault=0) + SPLITTER, "on_fault: belongs on the output of S"),
        (feeding(to="F") + SPLITTER.replace(".S", ".F"), "splitters.F: has the name of a tag"),
        (feeding() + feeding("K") + SELECTOR.replace('"V"', '"L"'), "runs in a circle"),
        (feeding() + SELECTOR.replace('"V"', '"S"'), "selectors.S: lies in a circle"),
        (feeding() + SPLITTER.replace('"W"', '"V"'), "writes to the same address"),
        (feeding() + SPLITTER.replace("[0, 40]", "[40, 0]"), "from: must give the lower number"),
        (feeding() + SPLITTER.replace("[50, 0]", "[90, 60]"), "to: lies outside the limits"),
        (feeding() + feeding("K", period=2.5) + SELECTOR, "K.period: .* no whole multiple"),
        (loop(curve="{ at = [0, 0], out = [0, 1] }"), "curve: at must rise"),
        (loop(curve="{ at = [0, 1], out = [0, 1, 2] }"), "curve: out needs 2 values"),
        (
            loop(curve="{ at = [0, 1, 2], out = [0, 9, 5] }"),
            "curve: out must only rise or only fall",
        ),
        (loop(curve="{ at = [0, 1], out = [200, 300] }"), "curve: lies outside the limits"),
        (feeding(to="coil"), "or time-proportion the bit with pulse"),
        (feeding(to="coil", pulse="{ cycle = 1 }"), "pulse: needs a cycle of 2s at least"),
        (feeding(to="coil", pulse="{ cycle = 9, shortest = 5 }"), "twice shortest"),
        (feeding(to="coil", pulse=PULSE, on_fault='"hold"'), "on_fault: cannot hold a pulse"),
        (feeding(to="coil", pulse=PULSE, readback='"F"'), "readback: does not apply to a pulse"),
        (feeding(to="V", pulse=PULSE), "pulse: writes 0 and 1"),
        (loop(out='"coil"', pulse=PULSE, out_limits=[0, 200]), "out_limits: are in percent"),
        (loop(setpoint="{ ratio = 2 }"), "setpoint.of: is required"),
        (loop(pv='"F"', setpoint='{ ratio = 2, of = "F" }'), "is the loop's own PV"),
        (loop(setpoint='{ ratio = 2, of = "F" }', setpoint_limits=[5, 9]), "they limit the ratio"),
        (loop(setpoint='{ ratio = 2, of = "F" }', setpoint_rate=1), "setpoint_limits: is required"),
        (loop(predictor='"smith"'), "predictor: needs the loop's model"),
        (loop(predictor='"smith"', model='"exp(-9*s)/s"'), "predictor: .*integrat"),
        (loop(predictor='"smith"', model='"exp(-9*s)/(s-1)"'), "predictor: .*stable"),
        (loop(feedforward='{ tag = "F", gain = 1, dead_time = "3h" }'), "10,000 periods"),
        (feeding(to="V", setpoint='{ ratio = 2, of = "V" }'), "is the loop's own PV or output"),
        (loop(pv='"T"', gap=200), "gap: covers the range of T"),
        (loop(gap=-1), "gap: must be greater than or equal to 0"),
    ],
)
def test_a_fault_is_named(tmp_path, tables, problem):
    with pytest.raises(ConfigError, match=problem):
        load_text(tmp_path, TAGS + tables)


def test_a_pulse_without_a_heartbeat_gets_a_warning(tmp_path):
    (warning,) = load_text(tmp_path, TAGS + feeding(to="coil", pulse=PULSE)).warnings
    assert warning.startswith("loops.L.pulse: has no handshake with a heartbeat.")
    watched = feeding(to="coil", pulse=PULSE, handshake='{ heartbeat = "beat" }')
    assert load_text(tmp_path, TAGS + watched).warnings == []


def test_a_split_that_asks_for_more_than_its_valve_has_gets_a_warning(tmp_path):
    config = load_text(tmp_path, TAGS + feeding() + SPLITTER.replace("[50, 0]", "[100, 0]"))
    assert config.warnings == ["splitters.S.outputs[0].to: goes past the limits, 0 to 50"]


# An integrator under a gain of 0.5 crosses over at 0.5 rad/s, so it bears a delay of about 3 s.
INTEGRATING = {"model": '"1/s"', "controller": '{ kind = "pid", kp = 0.5 }', "period": 0.1}
DELAYED = {"model": '"exp(-20*s)/(5*s+1)"', "controller": '{ kind = "pid", kc = 0.6, ti = 5 }'}


@pytest.mark.parametrize(
    ("tables", "stable"),
    [
        (loop(**INTEGRATING, out='"coil"', pulse="{ cycle = 5.8 }"), True),
        (loop(**INTEGRATING, out='"coil"', pulse="{ cycle = 6.6 }"), False),
        (
            feeding(**INTEGRATING)
            + SPLITTER.replace('"W"', '"coil"').replace("9] }", "9], pulse = { cycle = 6.6 } }"),
            False,
        ),
        # (s + ki)/(s²·(T·s + 1)) is stable while T < 1/ki.
        (
            loop(**INTEGRATING | {"controller": '{ kind = "pid", kp = 1, ki = 0.2 }'}, pv_filter=4),
            True,
        ),
        (
            loop(**INTEGRATING | {"controller": '{ kind = "pid", kp = 1, ki = 0.2 }'}, pv_filter=6),
            False,
        ),
        (loop(**DELAYED), False),
        (loop(**DELAYED, predictor='"smith"'), True),
    ],
)
def test_the_linear_parts_count_in_the_verdict(tmp_path, tables, stable):
    result = review(load_text(tmp_path, TAGS + tables), Path("plant.toml"), connect=False)
    assert (result["loops"][0]["stable"], result["ok"]) == (stable, stable)
