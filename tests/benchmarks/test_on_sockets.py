"""The fault run's judge must be able to find fault, and must find none with a good gateway."""

import json
import math
import struct
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from benchmarks.faults.devices import ModbusDevice
from benchmarks.faults.plant import LIMITS, Device, Interruption, Verdict
from benchmarks.faults.progress import cycles_to_return, judge, lapses, unanswered_faults
from benchmarks.faults.stalls import Stalls
from benchmarks.faults.trace import PERIOD, Cycle, Span, Trace
from benchmarks.faults.twin import Law, compare
from controllers import Action, Bank, Fopid, Loop, Mode, Output
from tests.support.bus import Bus

PI, FRACTIONAL = (Law(60, 0.7, 0.6, order, LIMITS) for order in (1, 0.95))
DIFFERS, LOST_STATE = "differs from its twin", "lost its state"


@pytest.mark.parametrize(
    ("offset", "value", "violations"),
    [
        (100, 28, set()),
        (100, 60, {"bump"}),
        (100, 9, {"bump", "out of limits"}),
        (100, math.nan, {"non-finite"}),
        (0, 28, {"unconfigured address"}),
        (101, 28, {"unconfigured address"}),
        (108, 70, set()),
        (108, 68.5, {"moved in manual"}),
    ],
)
def test_the_judge_sees_a_wrong_write(offset, value, violations):
    device = ModbusDevice("plc", verdict := Verdict(), Bus(), 1)
    device.unit.answer(struct.pack(">BHHBf", 16, offset, 2, 4, value))
    assert set(verdict.violations) == violations


def error_at(time):
    return 0.8 * math.sin(time / 2.7) + 0.6 * math.sin(time / 0.46)


def pi_trace(ticks_a_cycle=1, ticks_integrated=None, kp=PI.kp, ki=PI.ki):
    """The device sees each read up to half a tick late."""
    cycles, integral, last, random = [], 50.0, error_at(0), Random(1)
    for tick in range(0, 300, ticks_a_cycle):
        error = error_at(time := tick * PERIOD + random.uniform(0, PERIOD / 2))
        integral += ki * (ticks_integrated or ticks_a_cycle) * PERIOD * (error + last) / 2
        cycles.append(Cycle(time, 60 - error, out=integral + kp * error, beat=True))
        last = error
    return cycles


def violations(law, cycles):
    comparison = compare(law, cycles, disturbed=lambda start, end: False)
    assert comparison.cycles > len(cycles) / 2
    return {violation for violation, _, _ in comparison.findings}


@pytest.mark.parametrize(
    ("trace", "found"),
    [
        ({}, set()),
        ({"ticks_a_cycle": 4}, set()),
        ({"ticks_a_cycle": 8}, set()),
        ({"kp": 0, "ki": 0}, {DIFFERS}),
        ({"kp": 0, "ki": 0, "ticks_a_cycle": 8}, {DIFFERS}),
        ({"ticks_a_cycle": 2, "ticks_integrated": 1}, {DIFFERS}),
        ({"ticks_a_cycle": 8, "ticks_integrated": 1}, {DIFFERS}),
        ({"ki": 0.9 * PI.ki}, {DIFFERS}),
        ({"kp": 0.8 * PI.kp}, {DIFFERS}),
    ],
)
def test_the_twin_finds_a_loop_that_is_frozen_or_loses_steps(trace, found):
    assert violations(PI, pi_trace(**trace)) == found


@pytest.mark.parametrize(("share", "found"), [(1, set()), (0.7, {DIFFERS}), (0, {DIFFERS})])
def test_the_twin_of_a_fractional_law_needs_no_history(share, found):
    law = Fopid(share * FRACTIONAL.kp, share * FRACTIONAL.ki, lambda_=FRACTIONAL.order)
    bank = Bank([Loop("L", PERIOD, law, Action.REVERSE, "pv", Output("out"), 60.0, Mode.AUTO)])
    cycles, out = [], 30.0
    for tick in range(400):
        pv = 60 - error_at(tick * PERIOD) - 15 * math.exp(-tick * PERIOD)
        (out,) = bank.step([pv, out])
        cycles.append(Cycle(tick * PERIOD, pv, out=out, beat=True))
    assert violations(FRACTIONAL, cycles[100:]) == found


def interrupted_trace(made_up, moved_by=0):
    """The PV is bad for 15 periods, and comes back 2 lower."""
    cycles, out, last = [], 50.0, error_at(0)
    for tick in range(200):
        if 50 <= tick < 65:
            cycles.append(Cycle(tick * PERIOD, math.nan, actuator_moved=bool(moved_by)))
            continue
        error = error_at(tick * PERIOD) + 2 * (65 <= tick < 100)
        if tick == 65:
            missed, out = PI.kp * (error - last), out + moved_by
        else:
            out += PI.kp * (error - last) + PI.ki * PERIOD * (error + last) / 2
        if 65 < tick <= 80:
            out += made_up * missed / 15
        cycles.append(Cycle(tick * PERIOD, 60 - error, out=out, beat=tick != 65))
        last = error
    return cycles


@pytest.mark.parametrize(
    ("made_up", "moved_by", "found"),
    [(1, 0, set()), (0, -15, set()), (0, 0, {LOST_STATE}), (3, 0, {DIFFERS, LOST_STATE})],
)
def test_missed_action_is_made_up_unless_the_actuator_moved(made_up, moved_by, found):
    assert violations(PI, interrupted_trace(made_up, moved_by)) == found


def test_a_write_after_a_refused_read_is_a_cycle_of_its_own():
    trace = Trace()
    trace.read(0.0, 59, position=60)
    trace.write(0.01, 61)
    trace.write(0.11, 52)
    trace.read(0.2, 59, position=45)
    assert [cycle.out for cycle in trace.cycles[:2]] == [61, 52]
    assert [cycle.actuator_moved for cycle in trace.cycles] == [False, False, True]


def beating(ticks, reads=range(100)):
    return [Cycle(tick * PERIOD, 60, beat=tick in ticks) for tick in reads]


def test_the_return_to_control_counts_from_when_the_link_is_up():
    def took(cycles, timeout=None, *stalls):
        return cycles_to_return(cycles, 1.0, PERIOD, timeout, Stalls(*stalls))

    assert took(beating(range(15, 100))) == pytest.approx(5)
    assert took(beating(range(15, 100)), None, Span(1.11, 1.13)) == pytest.approx(4.8)
    reconnected = beating(range(22, 100), reads=[11, *range(20, 100)])
    assert took(reconnected, 0.25) == pytest.approx(2)
    assert took(reconnected) == pytest.approx(12)
    assert took(beating(())) == math.inf


def test_a_heartbeat_may_only_lapse_for_a_pause_or_a_stall():
    def count(missing, pauses=(), stalls=(), faulted=False):
        cycles = beating(set(range(100)) - set(missing))
        if faulted:
            cycles[missing[-1]].out = 50
        return len(list(lapses(cycles, PERIOD, Span(0, 10), pauses, Stalls(*stalls))))

    assert count([50, 51]) == 0
    assert count([50, 51], faulted=True) == 1
    assert count([50, 51], faulted=True, stalls=[Span(4.9, 5)]) == 0
    assert count(range(50, 55)) == 1
    assert count(range(50, 62), pauses=[Span(5, 6)]) == 0
    assert count(range(50, 62), stalls=[Span(5, 6)]) == 0
    assert count(range(50, 100), pauses=[Span(5, 6)]) == 1
    assert count(range(100)) == 1


@pytest.mark.parametrize(
    ("writes", "is_missed"),
    [
        ([math.nan, 52, 52, 52], False),
        ([math.nan] * 3, False),
        ([math.nan] * 4, True),
        ([60] * 4, True),
        ([math.nan] * 3 + [52], True),
    ],
)
def test_on_fault_is_due_within_three_bad_reads(writes, is_missed):
    cycles = [Cycle(tick * PERIOD, math.nan, out=out) for tick, out in enumerate(writes)]
    assert bool(list(unanswered_faults(cycles, 52))) == is_missed
    assert not list(unanswered_faults(cycles, None))


@pytest.mark.parametrize(
    ("cycles", "found"),
    [
        (pi_trace(), set()),
        (pi_trace(kp=0, ki=0), {DIFFERS}),
        (pi_trace()[:110] + pi_trace()[116:], {"slow to return", "lost control"}),
        ([], {"never compared", "lost control"}),
    ],
)
def test_the_findings_reach_the_verdict(cycles, found):
    device = Device("plc", verdict := Verdict())
    device.habit, device.loops = "sound", [loop := device.loops[1]]
    loop.trace.cycles = cycles
    loop.interruptions.append(Interruption(Span(10.99, 11.0, "gateway_paused")))
    judge([device], Span(0, 30), Stalls())
    assert set(verdict.violations) == found


@pytest.mark.slow
def test_a_short_run_has_no_wrong_write():
    """The checks of progress depend on the clock, and are left to `make faults`."""
    command = [sys.executable, "-m", "benchmarks.faults", "--faults", "30", "--json"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    figures = json.loads(done.stdout)
    assert figures["faults"] >= 30
    for violation in (
        "out of limits",
        "non-finite",
        "unconfigured address",
        "bump",
        "not recovered",
    ):
        assert not figures["violations"][violation], figures["notes"]
    assert figures["progress"]["compared"]
    assert not figures["tracebacks"]
