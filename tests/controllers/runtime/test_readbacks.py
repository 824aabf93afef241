"""What counts as a move by others, when a device does not read back exactly what it was given."""

import math

import numpy as np
import pytest

from controllers import Bank, Decoupler, Fopid, Handshake, Limits, Mode, Output, static_decoupling
from tests.support.banks import PERCENT, PERIOD, Bench, loop

ECHOES = Output("L.out", PERCENT, echo_tolerance=2, echo_delay=5)
KEEPS = {"rounds": round, "truncates": math.floor, "reads low": lambda value: 0.99 * value}


def outputs(law, pv, keeps, disturb):
    bench, writes = Bench([loop(law, out=ECHOES)], {"L.pv": pv, "L.out": 50.0}), []
    for _ in range(100):
        writes.append(bench.step()["L.out"])
        bench.signals["L.out"] = keeps(writes[-1])
        disturb(bench)
    return writes


@pytest.mark.parametrize("keeps", KEEPS.values(), ids=KEEPS)
@pytest.mark.parametrize("pv", [45.0, 53.0])
@pytest.mark.parametrize("order", [1, 0.8])
def test_a_new_connection_at_every_tick_changes_no_output(keeps, pv, order):
    law = Fopid(1, 0.3, lambda_=order)
    twin = outputs(law, pv, keeps, lambda _: None)
    assert outputs(law, pv, keeps, lambda bench: bench.bank.resync()) == twin
    assert twin[-1] - 50 == pytest.approx(
        0.3 * (50 - pv) * (99 * PERIOD) ** order / math.gamma(1 + order), rel=0.1
    )


@pytest.mark.parametrize("keeps", KEEPS.values(), ids=KEEPS)
@pytest.mark.parametrize("pv", [45.0, 53.0])
@pytest.mark.parametrize("bad", ["L.pv", "L.out"])
def test_outages_do_not_ratchet_the_valve(keeps, pv, bad):
    bench = Bench([loop(Fopid(1, 0.3), out=ECHOES)], {"L.pv": pv, "L.out": 50.0})
    for _ in range(20):
        for _ in range(4):
            bench.signals["L.out"] = keeps(written := bench.step()["L.out"])
        good = bench.signals[bad]
        bench.run(3, {bad: math.nan})
        bench.signals[bad] = good
    # The first of each four steps takes up the held output.
    assert written == pytest.approx(50 + 0.3 * (50 - pv) * 20 * 3 * PERIOD)


def test_a_spell_on_standby_does_not_start_from_the_rounded_value():
    bench = Bench([loop(Fopid(1, 0.3), out=ECHOES)], {"L.pv": 45.0, "L.out": 50.0})
    for _ in range(7):
        bench.signals["L.out"] = math.floor(written := bench.step()["L.out"])
    bench.bank.stand_by(True)
    bench.run(3)
    bench.bank.stand_by(False)
    assert bench.step()["L.out"] == written == pytest.approx(50.9)


def test_a_noisy_position_is_not_followed_at_a_new_connection():
    out = Output("L.out", PERCENT, readback="position")
    bench = Bench([loop(Fopid(1), out=out)], {"L.pv": 45.0, "position": 40.0})
    bench.step()
    for noise in np.random.default_rng(1).normal(0, 0.7, 2000):
        bench.bank.resync()
        assert bench.step({"position": 40 + noise}) == {"L.out": 40}


@pytest.mark.parametrize("gap", ["outage", "pause"])
def test_an_output_that_always_read_back_exactly_is_followed_in_a_small_move(gap):
    bench = Bench([loop(Fopid(1, 0.3), out=ECHOES)], {"L.pv": 45.0, "L.out": 50.0})
    moved = bench.run(5)["L.out"] + 0.5
    if gap == "outage":
        bench.step({"L.out": math.nan})
    else:
        bench.bank.interrupt()
    assert bench.step({"L.out": moved}) == {"L.out": moved}


def test_a_move_during_skipped_ticks_is_followed():
    bank = Bank([loop(Fopid(2), out=ECHOES)])
    bank.step([46, 40])
    bank.step([46, 40])
    assert bank.step([46, 70], tick=9) == [70]


@pytest.mark.parametrize("move", [-1.5, 0.5, 10])
def test_a_move_in_the_tick_that_withdraws_the_grant_is_followed(move):
    out = Output("L.out", PERCENT, echo_tolerance=2, echo_delay=5, handshake=Handshake("granted"))
    bench = Bench([loop(Fopid(1, 0.3), out=out)], {"L.pv": 45.0, "L.out": 50.0, "granted": 1})
    for _ in range(3):
        moved = bench.run(5)["L.out"] + move
        bench.run(2, {"granted": 0, "L.out": moved})
        assert bench.step({"granted": 1}) == {"L.out": moved}


@pytest.mark.parametrize(("stride", "seconds"), [(1, 5), (5, 5), (10, 5), (100, 30)])
def test_an_ignored_output_is_noticed_by_the_time_that_passed(stride, seconds):
    """A very slow scan still takes three read-backs for it."""
    bank = Bank([loop(Fopid(2), out=ECHOES)])
    bank.step([50, 40], tick=0)
    bank.step([45, 40], tick=stride)
    tick = stride
    while not bank.status("L").reason and tick < 1000:
        bank.step([45, 40], tick=(tick := tick + stride))
    assert str(bank.status("L").reason) == "L.out does not read back what is written to it"
    assert (tick - stride) * PERIOD == pytest.approx(seconds)


def by_hand(decoupled, out=ECHOES):
    if not decoupled:
        return Bench([loop(Fopid(1), out=out, mode=Mode.MANUAL)], {"L.pv": 1, "L.out": 0.0})
    loops = [loop(Fopid(1), name, out=Output(), mode=Mode.MANUAL) for name in "LK"]
    decoupler = Decoupler("D", static_decoupling(np.eye(2)), ["L", "K"], [out, Output("V")])
    return Bench(loops, {"L.pv": 1, "K.pv": 1, "L.out": 0.0, "V": 0.0}, [decoupler])


@pytest.mark.parametrize("decoupled", [False, True], ids=["valve", "decoupler"])
@pytest.mark.parametrize("clamp", [45, 69], ids=["far short", "within the tolerance"])
def test_a_manual_move_that_the_device_does_not_keep_is_reported(decoupled, clamp):
    bench = by_hand(decoupled)
    bench.run(3)
    bench.bank.set_output("L", 70)
    for _ in range(60):
        bench.signals["L.out"] = min(bench.step()["L.out"], clamp)
    dropped = {name: str(move.cause) for name, move in bench.bank.take_dropped_moves().items()}
    cause = "L.out does not read back what is written to it"
    assert (bench.bank.moves, dropped) == ({}, {"L": cause} if clamp == 45 else {})


@pytest.mark.parametrize("decoupled", [False, True], ids=["valve", "decoupler"])
def test_a_move_from_an_unknown_command_starts_where_the_valve_is_now(decoupled):
    bench = by_hand(decoupled, Output("L.out", Limits(0, 100, rate=10), readback="position"))
    for position in 37, 37.5, 38:
        bench.signals["position"] = position
        bench.bank.observe([bench.signals[name] for name in bench.bank.inputs])
        bench.bank.decide()
        bench.bank.recall([math.nan])
        assert np.isnan(bench.bank.compute()[0])
    bench.bank.set_output("L", -20 if decoupled else 18)
    assert bench.step()["L.out"] == pytest.approx(38 - 10 * PERIOD)


def test_a_start_from_an_unknown_command_follows_the_valve_while_off():
    bank = by_hand(False, Output("L.out", PERCENT, readback="position")).bank
    bank.observe([50, 37])
    bank.decide()
    bank.recall([math.nan])
    bank.compute()
    bank.set_mode("L", Mode.OFF)
    bank.step([50, 38])
    bank.set_mode("L", Mode.AUTO)
    assert bank.step([50, 38]) == [38]
