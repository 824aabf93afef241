"""kc, pb, ti and td: in the file, and changed at run time."""

import re
import tomllib
from pathlib import Path

import pytest

from gateway.config.gains import retuned
from gateway.config.load import config_of
from gateway.config.problems import ConfigError
from gateway.config.retuning import as_published, differences, in_all_forms, merged
from tests.support.configs import holding, loop

PV = holding(0, more=", range = [100, 500]")
ISA, PARALLEL = 'kc = 2, ti = "1min", td = "5s"', "kp = 2, ki = 0.05, kd = 10"
SERIES = 'form = "series", kc = 2, ti = 40, td = 10'
SCHEDULE = f"{{ tag = {holding(4)}, at = [0, 1], kp = [1, 2] }}"


def config(gains, *others, kind="pid", **keys):
    keys = {"period": 0.1, "pv": PV, "setpoint": 200} | keys
    text = 'devices.plc = { url = "modbus-tcp://127.0.0.1:1" }\n'
    text += loop(controller=f'{{ kind = "{kind}", {gains} }}', **keys) + "".join(others)
    return config_of(tomllib.loads(re.sub(r"(?m)^\w+ = None\n", "", text)), Path("plant.toml"))


def numbers(law):
    return (*(pytest.approx(gain, rel=1e-11) for gain in (law.kp, law.ki, law.kd)), law.tf)


@pytest.mark.parametrize(
    ("gains", "keys", "expected"),
    [
        (ISA, {}, (2, 1 / 30, 10, 0.5)),
        (ISA, {"period": 4}, (2, 1 / 30, 10, 2)),
        (f'{ISA}, tf = 3, form = "Standard"', {}, (2, 1 / 30, 10, 3)),
        (f"{ISA}, lambda = 0.8, mu = 0.5", {"kind": "fopid"}, (2, 1 / 30, 10, 0.5)),
        (SERIES, {}, (2.5, 0.05, 20, 1)),
        ("kc = -2", {"bias": 40}, (-2, 0, 0, None)),
        ('kp = 2, form = "parallel"', {}, (2, 0, 0, None)),
        ("pb = 50, ti = 10", {}, (0.5, 0.05, 0, None)),
        ("pb = 50", {"out": holding(10, more=", range = [0, 200]")}, (1, 0, 0, None)),
    ],
)
def test_the_law_of_a_file(gains, keys, expected):
    assert expected == numbers(config(gains, **keys).loops[0].law)


@pytest.mark.parametrize(
    ("outer", "inner", "kp"),
    [([0, 20], [0, 40], 0.1), (None, [0, 40], 0.2), (None, None, 0.4)],
)
def test_the_band_of_an_outer_loop(outer, inner, kp):
    pv = holding(2, more=", range = [0, 80]")
    later = loop("I", period=0.1, pv=pv, mode='"cascade"', setpoint=None, setpoint_limits=inner)
    loaded = config("pb = 50", later, out='"I"', out_limits=outer)
    assert loaded.loop_named["L"].law.kp == pytest.approx(kp)


def test_an_outer_loop_without_a_span_is_told_both_mends():
    inner = loop("I", period=0.1, pv=holding(2), mode='"cascade"')
    with pytest.raises(ConfigError, match=r"pb needs out_limits \(or a range .*the PV of I\)"):
        config("pb = 50", inner, out='"I"', out_limits=None)


@pytest.mark.parametrize(
    ("gains", "keys", "message"),
    [
        ("kp = 2, ti = 40", {}, 'write either kc = 2, ti = "40s" or kp = 2, ki = 0.05'),
        ("kc = 2, ki = 0.5, td = 3", {}, 'ti = "4s", td = "3s" or kp = 2, ki = 0.5, kd = 6'),
        ("kp = 2, kc = 2", {}, "mixes two forms, kp with kc; write either kp, ki and kd, or kc"),
        ("kc = 2, pb = 50", {}, "kc and pb both set the gain; keep one"),
        ('kp = 2, form = "series"', {}, 'form "series" takes kc, ti and td, not kp'),
        ('kc = 2, form = "parallel"', {}, 'form "parallel" takes kp, ki and kd, not kc'),
        ("ti = 40", {}, "controller.kc: is required"),
        ("kc = 2, ti = 0", {}, "for no integral action, give no ti"),
        ("kc = 0", {}, "controller.kc: must not be 0"),
        ("pb = 1e-300", {}, "must come out smaller"),
        ("pb = 50", {"pv": holding(0)}, "pb needs a range on the tag"),
        (f"{SERIES}, mu = 0.5", {"kind": "fopid"}, "series form needs lambda and mu of 1"),
        (ISA, {"bias": 40}, "bias: applies only without integral action"),
        (ISA, {"schedule": SCHEDULE}, "schedule gain, which multiplies kc"),
    ],
)
def test_a_fault_of_the_file_is_named_once(gains, keys, message):
    with pytest.raises(ConfigError) as refusal:
        config(gains, **keys)
    (problem,) = refusal.value.problems
    assert message in problem


class Tuned:
    def __init__(self, gains, *requests, **keys):
        loaded = config(gains, **keys)
        loop, in_file = loaded.loops[0], loaded.designs["L"].controller
        spans, table = loaded.spans_of(loop), in_file
        for request in requests:
            old = table
            loop, table = retuned(loop, spans, merged(loop, spans, old, request, in_file))
            self.journal = differences(loop, spans, old, table)
        self.law, self.forms = loop.law, in_all_forms(table, loop.period, spans, loop.schedule)
        self.published = as_published(loop, spans, table, in_file)


@pytest.mark.parametrize(
    ("gains", "requests", "expected"),
    [
        (ISA, [{"kc": 4}], (4, 1 / 15, 20, 0.5)),
        (ISA, [{"kp": 4}], (4, 1 / 30, 10, 0.5)),
        (ISA, [{"pb": 25}], (1, 1 / 60, 5, 0.5)),
        (ISA, [{"td": 20}], (2, 1 / 30, 40, 2)),
        (ISA, [{"tf": 3}, {"td": 20}], (2, 1 / 30, 40, 3)),
        (ISA, [{"ti": None}], (2, 0, 10, 0.5)),
        (PARALLEL, [{"kp": 4}], (4, 0.05, 10, None)),
        (PARALLEL, [{"kc": 4}], (4, 0.1, 20, 0.2)),
        (PARALLEL, [{"ti": "10s"}], (2, 0.2, 10, 0.2)),
        (PARALLEL, [{"kc": 2, "ti": 60, "td": 5}], (2, 1 / 30, 10, 0.5)),
        ("pb = 50, ti = 10", [{"kc": 3}], (3, 0.3, 0, None)),
        ("pb = 50, ti = 10", [{"ti": 5}], (0.5, 0.1, 0, None)),
        (SERIES, [{"ti": 20}], (3, 0.1, 20, 1)),
        (SERIES, [{"kd": 20}, {"ti": 20}], (3, 0.1, 20, 1)),
        (SERIES, [{"form": "isa"}], (2.5, 0.05, 20, 1)),
        (SERIES, [{"form": "isa", "ti": 25}], (2.5, 0.1, 20, 1)),
        ("kp = 0, ki = 1", [{"kc": 2, "ti": 4}], (2, 0.5, 0, None)),
    ],
)
def test_a_request_keeps_the_other_gains_of_its_own_form(gains, requests, expected):
    assert expected == numbers(Tuned(gains, *requests).law)


@pytest.mark.parametrize(
    ("gains", "keys", "asked", "message"),
    [
        (ISA, {}, {"kp": 2, "ti": 40}, "gains: mixes two forms, kp with ti; write either kc = 2"),
        (ISA, {}, {"ki": "x", "ti": []}, "gains: mixes two forms"),
        (ISA, {}, {"kc": 2, "pb": 40}, "keep one"),
        (ISA, {}, {"kc": None}, "gains.kc: must be a number"),
        (ISA, {}, {"form": "odd"}, "gains.form: must be one of"),
        (ISA, {"pv": holding(0)}, {"pb": 50}, "pb needs a range"),
        ("kc = 2", {"bias": 40}, {"ti": 5}, "has a bias"),
        ("kp = 0, ki = 1", {}, {"ti": 4}, "as kp is 0; give all of kc, ti"),
        ("kc = 1, ti = 3, td = 1", {}, {"form": "series", "kc": 2}, "give all of kc, ti, td"),
        (PARALLEL, {"schedule": SCHEDULE}, {"ti": 4}, "while a schedule sets kp"),
    ],
)
def test_a_faulty_request_is_refused(gains, keys, asked, message):
    with pytest.raises(ValueError, match=message):
        Tuned(gains, asked, **keys)


@pytest.mark.parametrize(
    ("gains", "asked", "entries"),
    [
        ("kp = 2, ki = 0.05", {"ti": 10}, [("ti", 40, 10)]),
        (PARALLEL, {"td": 8}, [("td", 5, 8), ("tf", 0.2, 0.8)]),
        (ISA, {"kp": 3}, [("kp", 2, 3)]),
        (ISA, {"pb": 25}, [("pb", 12.5, 25)]),
        (ISA, {"ti": None}, [("ti", 60, None)]),
        (SERIES, {"form": "isa"}, [("form", "series", "isa")]),
        ("kp = 2", {"form": "series", "ti": 9}, [("form", "parallel", "series"), ("ti", None, 9)]),
    ],
)
def test_the_journal_gives_both_values_in_the_form_of_the_request(gains, asked, entries):
    assert Tuned(gains, asked).journal == entries


def test_the_gains_are_published_in_every_form():
    assert Tuned(SERIES).forms == {
        "form": "series",
        "tf": 1,
        "parallel": {"kp": 2.5, "ki": 0.05, "kd": 20},
        "isa": {"kc": 2.5, "pb": 10, "ti": 50, "td": 8},
        "series": {"kc": 2, "pb": 12.5, "ti": 40, "td": 10},
    }
    assert Tuned(ISA, pv=holding(0)).forms["isa"] == {"kc": 2, "pb": None, "ti": 60, "td": 5}
    assert Tuned(PARALLEL, schedule=SCHEDULE).forms["isa"] is None


def test_a_loop_written_with_kp_goes_on_showing_kp():
    weights = {"p_weight": 1, "d_weight": 0}
    published = Tuned("kp = 2, ki = 0.05", {"ti": 10}).published
    assert published == {"kind": "pid", "kp": 2, "ki": 0.2, "kd": 0} | weights
