import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from controllers.health.assess import assess_loop
from tests.support.plant_loops import PROCESSES, UPSETS, random_loop

TIME = np.arange(2000.0)


def noise(count=2000, seed=1):
    return np.random.default_rng(seed).normal(size=count)


def pi_loop(keep, push, gain, reset, band, count=2000):
    """With two samples of dead time, and a valve that jumps to the output when `band` from it."""
    pv, integral, valve, pipe, rows = 0.0, 0.0, 0.0, [0.0, 0.0], []
    for error in 0.03 * noise(count + 100):
        integral += gain / reset * (1 - pv - error)
        out = gain * (1 - pv - error) + integral
        rows.append((pv + error, out))
        valve = out if abs(out - valve) > band else valve
        pipe.append(valve)
        pv = keep * pv + push * pipe.pop(0)
    return np.array(rows[100:]).T


LOOPS = {"flow": (0.3, 0.7, 0.1, 4), "temperature": (0.95, 0.1, 1, 20), "level": (1, 0.05, 2, 40)}


def test_totals_follow_their_definitions():
    health = assess_loop(
        time=[0, 1, 3, 4, 8, 9],
        pv=[5, 4, 7, np.nan, 6, 5],
        out=[0, 30, 100, 100, 60, 70],
        setpoint=5,
        modes=["manual", "auto", "auto", "auto", "cascade", "auto"],
        limits=(0, 100),
    )
    assert health.time_in_mode == {"manual": 1, "auto": 7, "cascade": 1}
    assert (health.duration, health.time_at_low, health.time_at_high) == (9, 1, 5)
    assert (health.iae, health.travel, health.reversals) == (1 * 2 + 2 * 1 + 1 * 1, 150, 2)


@pytest.mark.parametrize("count", [0, 1, 2, 199])
def test_too_little_data_is_undetermined(count):
    wave = np.sin(TIME[:count] / 2)
    health = assess_loop(TIME[:count], wave, -wave, 0)
    assert (health.oscillating, health.period, health.harris) == (None, None, None)
    assert health.stiction == "undetermined"


@pytest.mark.parametrize("delay", [1, 3, 10])
def test_harris_index_of_a_first_order_error(delay):
    # Of e[k] = a·e[k-1] + w[k], the share 1 - a^(2d) cannot be predicted d samples ahead.
    error = lfilter([1], [1, -0.9], noise(40_000))
    health = assess_loop(np.arange(40_000) * 2, error, -error, 0, dead_time=2 * (delay - 1))
    assert health.harris == pytest.approx(1 - 0.9 ** (2 * delay), abs=0.015)
    assert health.dead_time_source == "given"


def test_harris_index_counts_an_offset_and_says_what_it_assumed():
    white, offset = (assess_loop(TIME * 5, noise(), -noise(), wanted) for wanted in (0, 1))
    assert white.harris > 0.97
    assert offset.harris == pytest.approx(0.5, abs=0.03)
    assert (white.dead_time, white.dead_time_source) == (5, "assumed")
    assert assess_loop(TIME, noise(), -noise(), 0, dead_time=500).harris is None


@pytest.mark.parametrize("period", [5, 37.5, 300])
def test_an_oscillation_is_found_in_noise_and_drift(period):
    pv = 2 * np.sin(2 * np.pi * TIME / period) + noise() + TIME / 500
    health = assess_loop(TIME, pv, -pv)
    assert health.oscillating
    assert health.period == pytest.approx(period, rel=0.03)
    assert health.amplitude == pytest.approx(2, rel=0.1)


def test_noise_a_transient_and_rounding_are_no_oscillation():
    ringing = 20 * np.exp(-TIME / 30) * np.sin(TIME / 5)
    for pv in (noise(), noise() + ringing, 80 + 1e-6 * np.sin(TIME), np.full(2000, 80.0)):
        assert assess_loop(TIME, pv, -pv).oscillating is False
    two_cycles = np.sin(2 * np.pi * TIME / 1000)
    assert assess_loop(TIME, two_cycles, -two_cycles).oscillating is None


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("band", "verdict"), [(0, "unlikely"), (3, "likely")])
def test_stiction(loop, sign, band, verdict):
    pv, out = pi_loop(*LOOPS[loop], band)
    assert assess_loop(TIME, pv, sign * out, 1).stiction == verdict
    assert assess_loop(TIME, 1e4 + 50 * pv, sign * out).stiction == verdict


def test_verdicts_are_about_the_longest_closed_stretch():
    pv, out = pi_loop(*LOOPS["flow"], band=3)
    modes = np.where((TIME >= 300) & (TIME < 500), "manual", "auto")
    pv[[700, 701, 1500]] = np.nan
    health = assess_loop(TIME, pv, out, 1, modes=modes)
    assert (health.judged, health.stiction) == ((500, 1999), "likely")
    assert assess_loop(TIME, pv, out, 1, modes="manual").judged is None
    with_gap = assess_loop(TIME + 1e6 * (TIME >= 1200), pv, out, 1)
    assert (with_gap.judged, with_gap.duration) == ((0, 1199), 1998)


def test_what_the_recorder_did_is_not_blamed_on_the_valve():
    wave = np.sin(TIME / 16) + 0.02 * noise()
    out = -np.sin(TIME / 16 - 1)
    assert assess_loop(TIME, np.repeat(wave[::8], 8), out, 0).stiction == "unlikely"
    assert "resolution" in assess_loop(TIME, np.round(wave), out, 0).stiction_reason
    compressed = [np.interp(TIME, TIME[::25], signal[::25]) for signal in (wave, out)]
    assert "straight lines" in assess_loop(TIME, *compressed, 0).stiction_reason
    assert "hardly moves" in assess_loop(TIME, wave, 40, 0).stiction_reason


_SHAPES = [noise(400), TIME[:400], TIME[:400] > 200, TIME[:400] % 2, TIME[:400] == 0, np.ones(400)]
_SHAPES += [np.where(noise(400) > 1, bad, noise(400, 2)) for bad in (np.nan, np.inf, 1e300)]
_SIGNALS = st.builds(
    lambda shape, scale: _SHAPES[shape] * scale,
    st.integers(0, len(_SHAPES) - 1),
    st.sampled_from([1e-200, 1e-9, 1.0]),
)


@given(_SIGNALS, _SIGNALS, _SIGNALS)
def test_any_record_gives_plain_finite_numbers(pv, out, setpoint):
    health = assess_loop(TIME[:400], pv, out, setpoint, limits=(0, 1))
    json.dumps(dataclasses.asdict(health), allow_nan=False)
    assert health.harris is None or 0 <= health.harris <= 1


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="time must rise"):
        assess_loop([0, 0], [1, 2], [1, 2])
    with pytest.raises(ValueError, match="one value for each time"):
        assess_loop([0, 1], [1, 2, 3], [1, 2])


def test_it_needs_no_scipy():
    code = "import sys, controllers.health.assess; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
@pytest.mark.figure
def test_rates_on_simulated_loops():
    seeds = range(2000, 2080)  # the bounds were set on seeds below 1100
    found = {}
    for case in [(p, u, sticky) for p in PROCESSES for u in UPSETS for sticky in (True, False)]:
        records = [random_loop(seed, *case) for seed in seeds]
        found[case] = [(assess_loop(r.time, r.pv, r.out, r.setpoint), r) for r in records]

    def percent(field, value, sticky, upsets=UPSETS, processes=PROCESSES):
        cases = [found[process, upset, sticky] for process in processes for upset in upsets]
        return 100 * np.mean([getattr(h, field) == value for case in cases for h, _ in case])

    print("stiction: % likely / % undetermined; sticky valves, then sound ones")
    for upsets in [*([upset] for upset in UPSETS), UPSETS]:
        cells = [
            "{:3.0f} / {:2.0f}".format(
                *(percent("stiction", v, sticky, upsets, [p]) for v in ("likely", "undetermined"))
            )
            for sticky in (True, False)
            for p in PROCESSES
        ]
        print(f"{upsets[0] if len(upsets) == 1 else 'all':17}", *cells, sep=" | ")
    hits = percent("stiction", "likely", True, UPSETS[:4])
    false_alarms = percent("stiction", "likely", False)
    print(f"hits {hits:.1f} % without another oscillation, ", end="")
    print(f"{percent('stiction', 'likely', True):.1f} % of all; false alarms {false_alarms:.1f} %")
    cycling = percent("oscillating", True, False, ["oscillating load"])
    calm = percent("oscillating", True, False, UPSETS[:4])
    forced = [pair for p in PROCESSES for pair in found[p, "oscillating load", False]]
    off = np.quantile([abs(h.period / r.load_period - 1) for h, r in forced if h.period], 0.95)
    print(f"oscillation: hits {cycling:.1f} %, false alarms {calm:.1f} %, ", end="")
    print(f"95 % of periods within {100 * off:.1f} %")
    assert hits > 55
    assert false_alarms < 3
    assert cycling > 95
    assert calm < 2


@pytest.mark.parametrize(("swing", "follows"), [(5, True), (0, False)])
def test_an_error_that_only_follows_a_cycling_setpoint_is_marked(swing, follows):
    time = np.arange(1000.0)
    setpoint = 50 + swing * np.sin(2 * np.pi * time / 80)
    health = assess_loop(time, setpoint - np.cos(2 * np.pi * time / 80), setpoint, setpoint)
    assert (health.oscillating, health.follows_setpoint) == (True, follows)
