from contextlib import suppress

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controllers import (
    Bank,
    Decoupler,
    Feedforward,
    Limits,
    Mode,
    Output,
    Schedule,
    TransferFunction,
    state_feedback_decoupling,
    static_decoupling,
)
from controllers.runtime import TARGET_MODES
from tests.support.banks import LAWS, PERIOD, loop

ALL_LAWS = [law for law, _, _ in LAWS.values()] + [TransferFunction([1, 1], [1, -5])]
LIMITS = {
    "alone.out": Limits(-5, 5),
    "inner.out": Limits(10, 90, rate=20),
    "V1": Limits(0, 1),
    "V2": Limits(0, 100, rate=5),
}
WRITERS = {"alone.out": ["alone"], "inner.out": ["inner"], "V1": ["A", "B"], "V2": ["A", "B"]}
NAMES = ["alone", "outer", "inner", "A", "B"]

laws, names = st.sampled_from(ALL_LAWS), st.sampled_from(NAMES)
values = st.floats(-200, 200) | st.floats()
events = st.one_of(
    st.tuples(st.just("signal"), st.integers(0, 99), values),
    st.tuples(st.just("all good"), st.just(0), st.floats(-200, 200)),
    st.tuples(st.just("refuse"), st.integers(0, 3), st.booleans()),
    st.tuples(st.just("set_mode"), names, st.sampled_from(TARGET_MODES)),
    st.tuples(st.sampled_from(["set_setpoint", "set_output"]), names, values),
    st.tuples(st.just("retune"), names, laws),
)


def plant_wide_bank(laws, static):
    def output(name, **more):
        return Output(name, LIMITS[name], echo_tolerance=1, echo_delay=0.3, **more)

    loops = [
        loop(laws[0], "alone", out=output("alone.out"), feedforward=Feedforward("ff", 2, 3, 1)),
        loop(laws[1], "outer", out=Output("inner"), setpoint="sp", period=2 * PERIOD),
        loop(
            laws[2],
            "inner",
            out=output("inner.out", on_fault=10),
            mode=Mode.CASCADE,
            schedule=Schedule("load", [0, 100], gain=[1, 5]),
        ),
        loop(laws[3], "A", out=Output(), setpoint_limits=Limits(0, 100, rate=3)),
        loop(laws[4], "B", out=Output()),
    ]
    gain, valves = [[1, 2], [3, -1]], [output("V1", on_fault=1), output("V2")]
    if static:
        return Bank(loops, [Decoupler("D", static_decoupling(gain), ["A", "B"], valves)])
    matrices = state_feedback_decoupling(-np.eye(2), gain, np.eye(2))
    return Bank(loops, [Decoupler("D", matrices, ["A", "B"], valves, ["A.pv", "B.pv"])])


@given(
    st.lists(laws, min_size=5, max_size=5),
    st.booleans(),
    st.lists(events, min_size=20, max_size=60),
)
def test_whatever_happens_every_write_is_finite_and_within_its_limits(laws, static, events):
    bank = plant_wide_bank(laws, static)
    signals, refused = np.full(len(bank.inputs), 45.0), np.zeros(4, dtype=bool)
    for kind, subject, value in events:
        if kind == "signal":
            signals[subject % len(signals)] = value
        elif kind == "all good":
            signals[:] = value
        elif kind == "refuse":
            refused[subject] = value
        else:
            with suppress(ValueError):
                getattr(bank, kind)(subject, value)
        writes = bank.step(signals)
        bank.confirm(np.where(refused, np.nan, writes))

        for name, written in zip(bank.outputs, writes, strict=True):
            if not np.isnan(written):
                assert LIMITS[name].low <= written <= LIMITS[name].high
                assert all(bank.target(each) is not Mode.OFF for each in WRITERS[name])
            elif all(bank.status(each).mode in (Mode.AUTO, Mode.CASCADE) for each in WRITERS[name]):
                raise AssertionError(f"{name} was silently not written")
        for name in NAMES:
            status = bank.status(name)
            assert (status.reason is None) == (status.mode is bank.target(name))

    # Nothing that happened may keep a loop from returning.
    for name in NAMES:
        bank.set_mode(name, Mode.CASCADE if name == "inner" else Mode.AUTO)
    now = dict.fromkeys(bank.inputs, 50.0)
    for _ in range(15):
        writes = bank.step(list(now.values()))
        now |= {n: w for n, w in zip(bank.outputs, writes, strict=True) if not np.isnan(w)}
    assert [bank.status(name).reason for name in NAMES] == [None] * 5
