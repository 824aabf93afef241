from itertools import groupby

import numpy as np
import pytest

from controllers import Fopid, Handshake, Limits, Mode, Output, Pulse
from tests.support.banks import Bench, loop

CYCLE, SHORTEST = 100, 5  # ticks


def heater(duty=None, coil=0.0, **keys):
    out = Output("coil", pulse=Pulse(10, 0.5), echo_tolerance=2, echo_delay=1, **keys)
    signals = {"L.pv": 50, "coil": coil, "granted": 1}
    bench = Bench([loop(Fopid(2, 0.5), out=out, mode=Mode.MANUAL)], signals)
    if duty is not None:
        bench.bank.set_output("L", duty)
    return bench


def bits(bench, ticks, changes=()):
    return np.array([bench.step(changes).get("coil", np.nan) for _ in range(ticks)])


def lengths(written):
    """Of the pulses and pauses, without the first and the last."""
    return [len([*run]) for _, run in groupby(written)][1:-1]


def test_one_pulse_a_cycle():
    bench = heater(30)
    assert bench.bank.limits == {"coil": Limits(0, 1)}
    assert bits(bench, 3 * CYCLE).tolist() == ([1] * 30 + [0] * 70) * 3


@pytest.mark.parametrize("duty", [0, 0.7, 2, 4.9, 33.33, 96, 99.2, 100])
@pytest.mark.slow
def test_the_mean_is_the_output_and_nothing_is_too_short(duty):
    written = bits(heater(duty), 12 * CYCLE)
    assert set(written) <= {0, 1}
    assert written.sum() == pytest.approx(12 * duty, abs=SHORTEST * (0 < duty < 100))
    assert min(lengths(written), default=SHORTEST) >= SHORTEST


def test_nor_when_the_output_keeps_changing():
    bench, draw, asked, written = heater(), np.random.default_rng(1), [], []
    for _ in range(120):
        bench.bank.set_output("L", duty := draw.uniform(1, 99))
        written += [*bits(bench, ticks := draw.integers(1, 30))]
        asked += [duty / 100] * ticks
    assert min(lengths(written)) >= SHORTEST
    assert len(lengths(written)) <= 2 * len(written) / CYCLE + 1
    assert sum(written) == pytest.approx(sum(asked), abs=CYCLE)


def closed(duty, **keys):
    bench = heater(duty, **keys)
    bench.run(CYCLE)
    bench.bank.set_mode("L", Mode.AUTO)
    assert bench.run(10)["coil"] == 1
    return bench


def test_a_fault_switches_it_off_and_the_loop_keeps_its_percentage():
    bench = closed(60)
    assert bench.step({"L.pv": np.nan}, refuse=["coil"]) == {"coil": 0}
    assert bench.step() == {"coil": 0}
    assert bench.run(2 * CYCLE) == {}
    assert bits(bench, CYCLE - 12, {"L.pv": 50}).sum() == pytest.approx(
        0.6 * 88 - 10 + 0.6 * 10, abs=1
    )
    assert bits(bench, 2 * CYCLE).sum() == 2 * 60


def test_it_pulses_at_on_fault():
    bench = closed(60, on_fault=20.0)
    bench.run(CYCLE - 10, {"L.pv": np.nan})
    assert bits(bench, 3 * CYCLE).sum() == 3 * 20


def test_a_fault_from_the_start_switches_off_what_an_earlier_run_left_on():
    bench = heater(coil=1)
    bench.bank.set_mode("L", Mode.AUTO)
    assert bench.step({"L.pv": np.nan}) == {"coil": 0}


def test_a_loop_that_is_set_off_ends_its_own_pulse_and_no_other():
    bench = closed(60)
    bench.bank.set_mode("L", Mode.OFF)
    assert bench.step() == {"coil": 0}
    assert [bench.step({"coil": 1}) for _ in range(3)] == [{}] * 3
    assert np.isnan(bench.bank.shut_down()).all()


def test_a_stop_ends_the_pulse_for_good():
    bench = closed(60)
    assert bench.bank.farewell().tolist() == [0]
    assert np.nansum(bits(bench, 2 * CYCLE)) == 0


@pytest.mark.parametrize("handover", ["grant", "standby"])
def test_it_starts_from_the_percentage_that_another_gave(handover):
    bench = heater(handshake=Handshake(granted="granted"))
    bench.bank.stand_by(handover == "standby")
    for tick in range(250):
        assert not bench.step({"coil": (tick + 7) % CYCLE < 40, "granted": handover != "grant"})
    bench.bank.stand_by(False)
    assert bits(bench, 250, {"granted": 1}).sum() == 0.4 * 250


@pytest.mark.parametrize("stuck", [0, 1])
def test_a_bit_that_does_not_follow_is_noticed(stuck):
    bench = heater(50, coil=stuck, handshake=Handshake(ready="ready"))
    bench.run(CYCLE, ignore=["coil"])
    for _ in range(2 * CYCLE):
        assert bench.step(ignore=["coil"])["ready"] == 0
    assert bench.state() == (Mode.TRACKING, "coil does not read back what is written to it")
    assert bench.run(CYCLE + 3)["ready"] == 1


def test_a_pause_is_not_made_up_for():
    bench = closed(50)
    bench.bank.interrupt()
    written = [bench.bank.step([50, 1], tick)[0] for tick in range(1000, 1000 + 2 * CYCLE)]
    assert sum(written) == pytest.approx(2 * 50, abs=15)


@pytest.mark.parametrize("good", [7, 19, 45])
def test_a_pv_that_keeps_failing_gives_no_more_heat(good):
    bench = closed(30)
    pvs = [np.nan if tick % (good + 1) == good else 50 for tick in range(12 * CYCLE)]
    written = [bench.step({"L.pv": pv}).get("coil", 0) for pv in pvs]
    assert np.mean(written) == pytest.approx(0.3 * good / (good + 1), abs=0.03)


LINK_DOWN = dict.fromkeys(("L.pv", "coil", "granted"), np.nan)


@pytest.mark.parametrize("end", ["off", "stop"])
def test_a_grant_that_cannot_be_read_is_no_reason_to_leave_it_on(end):
    bench = closed(60, handshake=Handshake(granted="granted"))
    bench.run(3, LINK_DOWN, refuse=["coil"])
    if end == "stop":
        assert bench.bank.shut_down().tolist() == [0]
    else:
        bench.bank.set_mode("L", Mode.OFF)
        assert bench.step({"L.pv": 50, "coil": 1, "granted": 1}) == {"coil": 0}


def test_nor_to_forget_its_percentage():
    bench = closed(60, handshake=Handshake(granted="granted"))
    bench.run(3, LINK_DOWN, refuse=["coil"])
    bench.run(3 * CYCLE, {"coil": 0, "granted": 1})
    bench.run(2, {"L.pv": 50})
    assert bench.bank.output("L") == 60


@pytest.mark.parametrize("ticks", [3, 110])
def test_a_heater_that_was_set_off_stays_off_in_manual(ticks):
    bench = closed(100)
    bench.run(60)
    bench.bank.set_mode("L", Mode.OFF)
    bench.run(ticks)
    bench.bank.set_mode("L", Mode.MANUAL)
    assert bits(bench, CYCLE).sum() == 0


def test_and_so_does_one_that_another_switched_off_a_cycle_ago():
    bench = heater(handshake=Handshake(granted="granted"))
    bench.run(170, {"coil": 1, "granted": 0})
    bench.run(CYCLE + 1, {"coil": 0})
    assert bits(bench, CYCLE, {"granted": 1}).sum() == 0
