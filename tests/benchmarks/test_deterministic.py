"""A slice of the deterministic fault run, and the proof that its oracle can fail."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.deterministic import release
from benchmarks.deterministic.events import WITH_INVERTED, WITH_STRUCTURES, Case, Event, draw_case
from benchmarks.deterministic.known import KNOWN
from benchmarks.deterministic.scheme import (
    KINDS,
    Branch,
    Coupling,
    Habits,
    Junction,
    Loop,
    Pulse,
    Scheme,
    Valve,
)
from benchmarks.deterministic.search import Finding, shortened, try_seed
from benchmarks.deterministic.world import play
from controllers.blocks.controller import Controller
from controllers.blocks.core.bias import Bias
from controllers.blocks.core.delay_line import DelayLine
from controllers.blocks.core.law_bank import LawBank
from controllers.blocks.gap import Gap
from controllers.blocks.inverted.given import GivenValues
from controllers.blocks.inverted.input_delay import InputDelay
from controllers.blocks.output.pulse import PulseBlock
from controllers.blocks.ratio import RatioBlock
from controllers.blocks.splitter import SplitterBlock
from controllers.runtime.back_calculation import BackCalculation
from controllers.runtime.stage import Stage
from gateway.links.link import Link
from gateway.scan.tag_io import TagWriter

ROOT = Path(__file__).parents[2]
SEEDS, QUICK = range(12), 6
STRUCTURED = [WITH_STRUCTURES + each for each in (2, 16)]


@pytest.mark.parametrize("seed", SEEDS[:QUICK])
def test_no_rule_is_broken(seed):
    counts, finding = try_seed(seed)
    assert not finding, str(finding)
    assert counts["events"] == 100
    assert counts["closed"]


@pytest.mark.parametrize("seed", STRUCTURED)
def test_no_rule_is_broken_by_the_structures(seed):
    failure, counts, _ = play(draw_case(seed, events=40))
    assert failure is None
    assert counts["closed"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_rule_is_broken_by_an_inverted_decoupler(seed):
    failure, counts, _ = play(draw_case(WITH_INVERTED + seed))
    assert failure is None
    assert counts["closed"]


def test_a_slow_device_gets_no_write_from_before_a_long_pause():
    """Both devices hang up when idle, so the pause falls into the dialling for the write."""
    devices = {"plc": Habits(0.45, idle_limit=0.2425), "io": Habits(0.02, idle_limit=0.125)}
    scheme = Scheme("single", (Loop("A", "V1"),), (Valve("V1"),), 0.25, 1.0, devices)
    events = [Event(5.0, "slow_replies", "io", 0.9, 20), Event(7.5, "pause", "", "now", 1.7)]
    assert play(Case(scheme, events), until=18).failure is None


def test_those_seeds_draw_every_structure():
    assert {draw_case(seed).scheme.kind for seed in SEEDS[:QUICK]} == set(KINDS)
    assert set().union(*(draw_case(seed).scheme.structures for seed in STRUCTURED)) == {
        *("low", "high", "split", "curve", "pulse", "is_ratio"),
        *("gap", "pv_filter", "feedforward_delay", "predicted_delay"),
    }


def test_a_seed_always_gives_the_same_run():
    first, second = (play(draw_case(3, events=25), log_ticks=True).log for _ in range(2))
    ticks = [[line for line in log if " tick " in line] for log in (first, second)]
    assert ticks[0] == ticks[1] != []


@pytest.mark.parametrize("name", KNOWN)
def test_a_fault_of_the_release_is_mended(name):
    assert play(KNOWN[name][1]).failure is None


@pytest.mark.slow
def test_the_oracle_finds_each_of_them_in_the_release():
    found = subprocess.run(["git", "cat-file", "-e", release.RELEASE], cwd=ROOT, check=False)
    if found.returncode:
        pytest.skip("this copy has no git history")
    command = sys.executable, "-m", release.__name__
    lines = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout.splitlines()
    broken = {each["case"]: each.get("rule") for each in map(json.loads, lines)}
    assert broken == {name: rule for name, (rule, _) in KNOWN.items()}


def after(monkeypatch, owner, method, change):
    original = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda self, *rest: change(self, original(self, *rest)))


def writes_too_much(monkeypatch):
    write = TagWriter.write
    monkeypatch.setattr(TagWriter, "write", lambda w, values, *rest: write(w, values + 0.5, *rest))


def winds_up(monkeypatch):
    def hold_nothing_back(laws, change, drift, *_):
        laws._slow.accept(change)
        return np.zeros_like(drift)

    monkeypatch.setattr(LawBank, "_hold_back", hold_nothing_back)


def ignores_downstream_limits(monkeypatch):
    monkeypatch.setattr(BackCalculation, "pass_limits", lambda _: None)


def never_catches_up(monkeypatch):
    monkeypatch.setattr(Bias, "_glide", lambda bias, *_: np.zeros_like(bias.pending))


def counts_no_skipped_tick(monkeypatch):
    after(monkeypatch, Stage, "take_turn", lambda _, periods: min(periods, 1))


def never_redials(monkeypatch):
    monkeypatch.setattr(Link, "redialling", property(lambda _: False))


@pytest.mark.parametrize(
    ("fault", "rules"),
    [
        (writes_too_much, {1}),
        (winds_up, {4, 6}),
        (ignores_downstream_limits, {4}),
        (never_catches_up, {6}),
        (counts_no_skipped_tick, {6, 9}),
        (never_redials, {6, 10}),
    ],
)
@pytest.mark.slow
def test_the_seeds_find_a_planted_fault(monkeypatch, fault, rules):
    fault(monkeypatch)
    failures = filter(None, (play(draw_case(seed, events=40)).failure for seed in SEEDS))
    assert next(failures).rule in rules


def has_no_external_reset(monkeypatch):
    monkeypatch.setattr(Controller, "_reset_externally", lambda _, demand, turn: demand)


def hides_the_limits_of_a_split(monkeypatch):
    monkeypatch.setattr(SplitterBlock, "back_limits", lambda *_: None)


def leaves_a_pulse_on_at_a_stop(monkeypatch):
    monkeypatch.setattr(PulseBlock, "shut_down", lambda *_: None)


def leaves_a_pulse_on_in_a_fault(monkeypatch):
    def write_nothing(pulse, _):
        pulse.wires.written[pulse.rows] += 0 * pulse.wires.sent[pulse.rows]

    after(monkeypatch, PulseBlock, "step", write_nothing)


def has_no_shortest_pulse(monkeypatch):
    after(monkeypatch, PulseBlock, "__init__", lambda pulse, _: pulse._shortest.fill(1e-3))


def drops_short_pulses(monkeypatch):
    after(monkeypatch, PulseBlock, "step", lambda pulse, _: pulse._owed.fill(0))


def has_no_ratio(monkeypatch):
    monkeypatch.setattr(RatioBlock, "step", lambda *_: None)


def has_no_gap(monkeypatch):
    monkeypatch.setattr(Gap, "step", lambda *_: None)


def has_no_dead_time(monkeypatch):
    monkeypatch.setattr(DelayLine, "step", lambda _, values, periods: values)


def feeds_on_the_demand(monkeypatch):
    def unlimited(given, _):
        given._least, given._most = np.full((2, 2), [[-1e3], [1e3]])

    after(monkeypatch, GivenValues, "_set_reach", unlimited)


def has_no_input_delay(monkeypatch):
    monkeypatch.setattr(InputDelay, "serves", lambda _: False)


def decoupled(coupling, **valve):
    loops, valves = (Loop("A", "V1"), Loop("C", "V2")), (Valve("V1"), Valve("V2", **valve))
    events = [Event(1.55, "set_setpoint", "C", 70)]
    return Case(Scheme("inverted", loops, valves, coupling=coupling), events)


def small(*loops, events=(), valves=(), junctions=()):
    return Case(Scheme("single", loops, valves or (Valve("V1"),), junctions=junctions), [*events])


def heater(percent, *events):
    valves = (Valve("V1", start=0.0, pulse=Pulse(1.0, 0.3)),)
    events = Event(0.55, "set_output", "A", percent), *events
    return small(Loop("A", "V1", mode="manual"), events=events, valves=valves)


OVERRIDE = small(
    Loop("A", "LS", setpoint=40),
    Loop("E", "LS", setpoint=60),
    junctions=(Junction("LS", "low", (Branch("V1"),)),),
)
SLOW_SPLIT = small(
    Loop("A", "SR", kp=3),
    events=[Event(0.55, "set_setpoint", "A", 55)],
    valves=(Valve("V1", start=0.0, rate=10), Valve("V2", start=0.0)),
    junctions=(
        Junction(
            "SR", "split", (Branch("V1", (0, 50), (0, 100)), Branch("V2", (50, 100), (0, 100)))
        ),
    ),
)
MORE_FLOW = [Event(1.05, "set_flow", "", 1.3)]


@pytest.mark.parametrize(
    ("fault", "case", "words"),
    [
        (has_no_external_reset, OVERRIDE, "E is not selected"),
        (hides_the_limits_of_a_split, SLOW_SPLIT, "undisturbed twin"),
        (
            leaves_a_pulse_on_at_a_stop,
            heater(100, Event(2.05, "restart", "", "stop")),
            "left V1 on",
        ),
        (
            leaves_a_pulse_on_in_a_fault,
            heater(100, Event(2.05, "bad_value", "V1", 1e9, 1)),
            "left on",
        ),
        (has_no_shortest_pulse, heater(10), "after only"),
        (drops_short_pulses, heater(25), "on-time"),
        (feeds_on_the_demand, decoupled(Coupling((0.5, 0.8), (0, 2)), rate=5), "V2 calls for"),
        (has_no_input_delay, decoupled(Coupling((0.5, 0.8), (0, 2), 2)), "V2 calls for"),
        (has_no_ratio, small(Loop("A", "V1", is_ratio=True), events=MORE_FLOW), "undisturbed twin"),
        (has_no_gap, small(Loop("A", "V1", gap=2)), "undisturbed twin"),
        (has_no_dead_time, small(Loop("A", "V1", predicted_delay=0.5)), "prediction"),
        (
            has_no_dead_time,
            small(Loop("A", "V1", feedforward_delay=0.5), events=MORE_FLOW),
            "feedforward",
        ),
    ],
)
def test_the_oracle_finds_a_fault_planted_in_a_structure(monkeypatch, fault, case, words):
    until = 10 if fault is drops_short_pulses else 3
    assert play(case, until=until).failure is None
    fault(monkeypatch)
    assert words in play(case, until=until).failure.what


@pytest.mark.slow
def test_a_failure_is_shown_with_its_seed_and_only_the_events_that_matter(monkeypatch):
    never_catches_up(monkeypatch)
    cases = ((seed, draw_case(seed, events=15)) for seed in range(99))
    seed, case, failure = next((*x, found) for x in cases if (found := play(x[1]).failure))
    finding = Finding(seed, *shortened(case, failure))
    scheme, events = finding.case
    assert f"Seed {finding.seed} fails" in str(finding)
    assert 0 < len(events) < 5
    assert play(Case(scheme, events)).failure == finding.failure


def test_the_oracle_shares_no_code_with_the_gateway():
    wanted, seen = ["benchmarks.deterministic.oracle"], set()
    while wanted:
        seen.add(module := wanted.pop())
        if module.startswith("benchmarks"):
            tree = ast.parse((ROOT / f"{module.replace('.', '/')}.py").read_text())
            imports = [
                each for each in ast.walk(tree) if isinstance(each, ast.Import | ast.ImportFrom)
            ]
            wanted += {getattr(each, "module", each.names[0].name) for each in imports} - seen
    assert "benchmarks.deterministic.twin" in seen
    assert not [name for name in seen if name.startswith(("gateway", "controllers", "sim_plants"))]
