"""Real banks on simple plants in virtual time. A stall is a restart of the laws on each tick."""

import logging
import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from controllers import Mode
from gateway.cli.tables import console, status_table
from gateway.ipc.snapshot import MODES, Layout, StandbyStatus
from gateway.scan.plan import plan_scans
from gateway.station.history.stalls import StallWatch
from gateway.station.state import Latest
from gateway.storage.settings import Setting
from tests.support import configs
from tests.support.banks import H_INFINITY
from tests.support.devices import until
from tests.support.virtual import load_text

DEVICE = 'devices.plc = { url = "modbus-tcp://127.0.0.1:502" }\n'


def pid(**gains):
    return "{ " + ", ".join(['kind = "fopid"', *(f"{k} = {v}" for k, v in gains.items())]) + " }"


def rational(num, den):
    return f'{{ kind = "transfer-function", num = {list(num)}, den = {list(den)} }}'


def loop(name="L", **changes):
    """On the tags NAME-pv and NAME-out. A key that is None is left out."""
    keys = {"pv": f'"{name}-pv"', "out": f'"{name}-out"'} | changes
    lines = configs.loop(name, **keys).splitlines(keepends=True)
    return "".join(line for line in lines if not line.endswith("= None\n"))


class Rig:
    """One scan, polled once a second. Each PV starts at 20 and each valve at 30."""

    def __init__(self, folder, *parts, shadow=False):
        self._folder, self._shadow = folder, shadow
        self.signals, self.first_stalled, self.now = {}, {}, 0
        self.standby = self.says = self._latest = self._settings = None
        self.load(*parts)

    def load(self, *parts):
        text = "".join(parts)
        words = dict.fromkeys(text.split('"')[1::2])
        start = {"pv": 20.0, "out": 30.0}
        tags = {word: start[end] for word in words if (end := word.partition("-")[2]) in start}
        ranges = {tag: ", range = [0, 100]" * tag.endswith("pv") for tag in tags}
        tables = (
            f"tags.{tag} = {configs.holding(2 * at, more=ranges[tag])}\n"
            for at, tag in enumerate(tags)
        )
        config = load_text(self._folder, DEVICE + "".join(tables) + text)
        (plan,) = plan_scans(config)
        self.bank, self.signals = plan.bank, tags | self.signals
        self._layout = pickle.dumps(Layout(config, [plan.labels], self._shadow, None))

    def set_gains(self, name, **gains):
        self._settings = {(name, "controller"): Setting({"kind": "pid"} | gains, "")}

    def run(self, seconds, *, restarting=False, plant=None):
        """Returns the loops that are stalled at the end."""
        for _ in range(seconds):
            self.bank._wires.restart |= restarting
            writes = self.bank.step([self.signals[tag] for tag in self.bank.inputs])
            pairs = zip(self.bank.outputs, writes.tolist(), strict=True)
            self.signals |= {tag: value for tag, value in pairs if math.isfinite(value)}
            self._poll()
            if plant:
                plant(self.signals)
        return self.watch.stalled

    def _poll(self):
        bank, shown, self.now = self.bank, self.bank.indications, self.now + 1
        names = [*bank.graph.index]
        scan = SimpleNamespace(
            stuck=False,
            target=bytes(MODES.index(bank.target(name)) for name in names),
            mode=bytes(MODES.index(self.says or bank.status(name).mode) for name in names),
            pv=shown.pv(),
            setpoint=shown.setpoint(),
            output=shown.output(),
            limited=shown.limited(),
            signals=shown.signals(),
        )
        snapshot = SimpleNamespace(
            scans=[scan], layout=self._layout, settings=self._settings, standby=self.standby
        )
        self._layout = self._settings = None
        if self._latest is None:
            self._latest = Latest(snapshot)
            self._latest.received = self.now - 1
            self.watch = StallWatch(self._latest)
        self._latest.update(snapshot)
        self._latest.received = self.now
        self.watch.update()
        self.first_stalled = dict.fromkeys(self.watch.stalled, self.now) | self.first_stalled


@pytest.fixture
def stalled(tmp_path):
    rig = Rig(tmp_path, loop())
    assert rig.run(30, restarting=True) == {"L"}
    return rig


def test_a_stall_shows_after_30_s_and_ends_with_the_first_move(tmp_path, caplog):
    caplog.set_level(logging.INFO, "gateway.station")
    rig = Rig(tmp_path, loop())
    assert rig.run(100, restarting=True) == {"L"}
    assert rig.first_stalled == {"L": 30}
    assert rig.run(1) == set()
    assert caplog.messages == [
        "L is stalled: for 30 s its output has stayed at 30 against an error of 30",
        "L is no longer stalled: its output moves",
    ]


def test_each_law_with_integral_action_is_found_once_it_should_have_moved(tmp_path):
    schedule = '{{ tag = "load-pv", at = [0, 100], {} }}'.format
    rig = Rig(
        tmp_path,
        loop("direct", action='"direct"'),
        loop("negative", controller=pid(kp=-1, ki=-0.5)),
        loop("fractional", controller=pid(kp=1, ki=0.5, kd=1, mu=0.5, **{"lambda": 0.9})),
        loop("localization", controller='{ kind = "localization", c = 0.5, k = 2, t = 1 }'),
        loop("slow", setpoint=25, controller=pid(kp=1, ki=0.002)),
        loop("weighted", controller=pid(kp=10, ki=0.5, p_weight=0)),
        loop("gain", setpoint=25, schedule=schedule("gain = [0.004, 1]")),
        loop("ki", controller=pid(kp=1), schedule=schedule("ki = [0.5, 1]")),
        loop("hinf", controller=rational(H_INFINITY.num, H_INFINITY.den)),
        # None of these may be found.
        loop("proportional", controller=pid(kp=2)),
        loop("lag", controller=rational([80, 8], [200, 1])),
        loop("unscheduled", schedule=schedule("ki = [0, 1]")),
        loop("close", setpoint=20.4),
        loop("manual", mode='"manual"'),
        loop("off", mode='"off"'),
    )
    rig.run(300, restarting=True)
    found = rig.first_stalled
    # ki·e·T is 2 % after 200 s, and the weighted setpoint lags by kp/ki = 20 s, five times over.
    for name, earliest in {"slow": 200, "gain": 200, "weighted": 100}.items():
        assert earliest <= found.pop(name) <= 1.35 * earliest
    assert found.pop("hinf") >= 30
    quick = "direct", "negative", "fractional", "localization", "ki"
    assert found == dict.fromkeys(quick, 30)


def test_a_slow_scan_gets_ten_periods(tmp_path):
    rig = Rig(tmp_path, loop(period=5))
    rig.run(50, restarting=True)
    assert rig.first_stalled == {"L": 50}


def test_loops_without_output_limits_are_found(tmp_path):
    rig = Rig(
        tmp_path,
        loop("outer", out='"inner"', out_limits=None),
        loop("inner", mode='"cascade"', setpoint=None),
        *(loop(name, out=None, out_limits=None) for name in "ab"),
        '[decouplers.D]\nkind = "static"\nloops = ["a", "b"]\ngain = [[1, 0.2], [0.2, 1]]\n',
        'outputs = [{ out = "a-out", out_limits = [0, 100] }, { out = "b-out", out_limits = [0, 100] }]\n',
    )
    assert rig.run(35, restarting=True) == {"outer", "a", "b"}
    assert rig.run(2) == set()


def test_noise_and_a_drifting_pv_do_not_hide_a_stall(tmp_path):
    rig, noise = Rig(tmp_path, loop(), loop("noisy", setpoint=23)), np.random.default_rng(1)

    def plant(signals):
        signals["L-pv"] += 0.1
        signals["L-out"] = noise.normal(30, 0.1)
        signals["noisy-pv"] = noise.normal(20, 1)

    assert rig.run(100, restarting=True, plant=plant) == {"L", "noisy"}


def test_sound_loops_with_a_still_output_and_a_lasting_error_raise_no_alarm(tmp_path):
    prefilter = "{ num = [1], den = [200, 1] }"
    # For each: its keys, and the gain and time constant of its plant. None is an integrator.
    cases = {
        "offset": ({"controller": pid(kp=2)}, 1, 10),
        "limit": ({"out_limits": [0, 35]}, 1, 10),
        "cancelling": ({"controller": pid(kp=2, ki=2 / 200)}, 0.5, 200),
        "filtered": ({"controller": rational([2, 2 / 400], [60, 1, 0])}, 0.5, 400),
        "leaky": ({"controller": rational([8, 8], [500, 1])}, 1, 5),
        "tail": ({"controller": pid(kp=1, ki=0.5, **{"lambda": 0.4})}, 1, 5),
        "loaded": ({"controller": pid(kp=2, ki=1, **{"lambda": 0.5})}, 0.05, None),
        "prefilter": ({"controller": pid(kp=1, ki=0.2, prefilter=prefilter)}, 0.5, None),
        "weighted": (
            {"controller": pid(kp=4, ki=0.1, p_weight=0), "setpoint_rate": 0.05},
            0.1,
            None,
        ),
    }
    rig = Rig(tmp_path, *(loop(name, setpoint=20, **keys) for name, (keys, *_) in cases.items()))
    trace = []

    def plant(signals):
        for name, (_, gain, lag) in cases.items():
            pv, out = signals[f"{name}-pv"], signals[f"{name}-out"]
            push = gain * (out - 30 - 40 * (name == "loaded"))
            signals[f"{name}-pv"] += (push - (pv - 20)) * -math.expm1(-1 / lag) if lag else push
        shown = rig.bank.indications
        trace.append([abs(shown.setpoint() - shown.pv()), shown.output()])

    rig.run(1)
    for name in cases:
        rig.bank.set_setpoint(name, 50)
    rig.run(600, plant=plant)
    assert rig.first_stalled == {}
    # Each has looked like a stall: for a minute, an error over 1 and an output within 1.
    errors, outputs = np.lib.stride_tricks.sliding_window_view(trace, 60, 0).swapaxes(0, 1)
    assert ((errors.min(2) > 1) & (np.ptp(outputs, axis=2) < 1)).any(0).all()


def test_only_the_active_gateway_reports_a_stall(tmp_path, stalled):
    stalled.standby = StandbyStatus("unit", "b", active=False)
    assert stalled.run(1, restarting=True) == stalled.run(40, restarting=True) == set()
    assert Rig(tmp_path, loop(), shadow=True).run(40, restarting=True) == set()


def test_a_brief_fault_only_pauses_the_count_and_a_long_one_ends_the_stall(tmp_path):
    rig = Rig(tmp_path, loop())
    for _ in range(8):
        for rig.says, seconds in (None, 4), ("fault", 2):
            rig.run(seconds, restarting=True)
    assert rig.first_stalled == {"L": 30 + 7 * 2}
    assert rig.watch.stalled == {"L"}
    assert rig.run(10, restarting=True) == set()


def test_a_stall_ends_in_manual(stalled):
    stalled.bank.set_mode("L", Mode.MANUAL)
    assert stalled.run(1, restarting=True) == set()


def test_a_stall_ends_with_its_error(stalled):
    stalled.bank.set_setpoint("L", 20)
    assert stalled.run(25, restarting=True) == set()


def test_the_gains_set_at_run_time_count_from_when_they_were_set(stalled):
    stalled.set_gains("L", kp=1)
    assert stalled.run(60, restarting=True) == set()
    stalled.set_gains("L", kp=1, ki=2)
    assert stalled.run(29, restarting=True) == set()
    assert stalled.run(2, restarting=True) == {"L"}


def test_a_reload_keeps_the_windows_of_the_loops_that_it_leaves_alone(tmp_path):
    rig = Rig(tmp_path, loop("gone"), loop("changed"), loop())
    rig.run(20, restarting=True)
    rig.load(loop(), loop("gone"), loop("changed"))
    assert rig.run(10, restarting=True) == {"gone", "changed", "L"}
    rig.load(loop("new"), loop("changed", controller=pid(kp=2, ki=1)), loop())
    assert rig.run(1, restarting=True) == {"L"}
    assert rig.run(30, restarting=True) == {"new", "changed", "L"}


def test_more_suspects_than_a_poll_can_judge_all_get_their_turn(tmp_path, monkeypatch):
    monkeypatch.setattr("gateway.station.history.stalls._VERDICTS_A_POLL", 1)
    offsets = [loop(f"P{number}", controller=pid(kp=1)) for number in range(20)]
    assert Rig(tmp_path, *offsets, loop()).run(30 + 21, restarting=True) == {"L"}


def override(kind="low", **guard):
    """L rests at its setpoint, and so leaves the valve at 30."""
    return (
        f'selectors.S = {{ kind = "{kind}", out = "S-out", out_limits = [0, 100] }}\n',
        loop(out='"S"', setpoint=20),
        loop("guard", out='"S"', **guard),
    )


FALLING = "{ at = [0, 100], out = [100, 0] }"


@pytest.mark.parametrize(
    ("kind", "guard"),
    [
        ("low", {"setpoint": 40}),
        ("high", {"setpoint": 10}),
        ("low", {"setpoint": 10, "action": '"direct"'}),
        ("low", {"setpoint": 10, "curve": FALLING, "out_limits": None}),
    ],
)
def test_a_loop_that_waits_is_not_stalled_until_it_fails_to_override(tmp_path, kind, guard):
    rig = Rig(tmp_path, *override(kind, **guard))
    rig.run(100)
    assert (rig.signals["S-out"], rig.first_stalled) == (pytest.approx(30), {})

    shown = rig.bank.indications
    output, signals = shown.output(), shown.signals()
    shown.output, shown.signals = (lambda: output), (lambda: signals)
    shown.limited = lambda: np.zeros(len(output), dtype=bool)
    rig.signals["guard-pv"] = 2 * guard["setpoint"] - 20
    assert rig.run(60) == {"guard"}


@pytest.mark.parametrize("lowest", [-50, 0, 20])
def test_a_loop_cannot_override_past_the_valves_limit_or_its_own(tmp_path, lowest):
    rig = Rig(tmp_path, *override(setpoint=15, out_limits=[lowest, 100]))
    rig.signals["L-pv"] = 60
    rig.run(150)
    assert (rig.signals["S-out"], rig.first_stalled) == (0, {})


def test_a_selected_loop_that_is_frozen_is_stalled(tmp_path):
    rig = Rig(tmp_path, *override(setpoint=90))
    rig.signals["L-pv"] = 10
    assert rig.run(60, restarting=True) == {"L"}


def test_only_the_error_beyond_a_gap_counts(tmp_path):
    gaps = {"inside": 40, "edge": 30, "beyond": 20}
    rig = Rig(tmp_path, *(loop(name, gap=gap) for name, gap in gaps.items()))
    assert rig.run(200, restarting=True) == {"beyond"}


def test_a_smith_predictor_may_wait_out_its_dead_time(tmp_path):
    keys = {"model": '"exp(-200*s)/(2*s+1)"', "predictor": '"smith"'}
    rig = Rig(tmp_path, loop(controller=pid(kp=0.5, ki=0.25), **keys))
    rig.run(190)
    assert (rig.signals["L-out"], rig.first_stalled) == (pytest.approx(60), {})
    assert Rig(tmp_path, loop(**keys)).run(30, restarting=True) == {"L"}


def test_a_loop_may_take_long_to_cross_the_gap_of_a_split_range(tmp_path):
    splitter = """splitters.S.outputs = [
        { out = "C-out", from = [0, 20], to = [100, 0] },
        { out = "H-out", from = [80, 100], to = [0, 100] },
    ]\n"""
    parts = splitter, loop(out='"S"', out_limits=None, controller=pid(kp=0.1, ki=0.005))
    sound, frozen = Rig(tmp_path, *parts), Rig(tmp_path, *parts)
    for rig in sound, frozen:
        rig.signals |= {"C-out": 0.0, "H-out": 0.0}
    sound.run(150)
    assert (sound.signals["H-out"], sound.first_stalled) == (0, {})
    assert frozen.run(150, restarting=True) == {"L"}


def test_a_ratio_that_asks_for_more_than_the_range_is_no_stall(tmp_path):
    rig = Rig(tmp_path, loop(setpoint='{ ratio = 8, of = "wild-pv" }'))
    rig.signals["L-pv"] = 100
    assert rig.run(100) == set()
    rig.signals["L-pv"] = 80
    assert rig.run(60, restarting=True) == {"L"}


async def test_a_stall_shows_in_the_api_the_status_and_the_metrics(
    serve, tmp_path, plc, monkeypatch
):
    monkeypatch.setattr("gateway.station.history.stalls._LEAST_SECONDS", 0.2)
    part = configs.loop(period=0.02, controller=pid(kp=0.1, ki=5), out_limits=[0, 1000])
    plc.put(0, 20)
    async with serve(configs.written(tmp_path, plc, part)) as served:
        assert (await served.values())["loops_stalled"] == 0
        assert "loop_stalled" not in await served.values()
        assert (await served.json("loops/L"))["stalled"] is False

        await served.pretend(scan={"output": np.array([30.0]), "limited": np.array([False])})
        await until(lambda: served.station.assessor.stalls.stalled)
        status = await served.json("loops")
        assert [status["loops"][0][key] for key in ("stalled", "reason")] == [True, None]
        assert (await served.values(loop="L"))["loop_stalled"] == 1
        assert (await served.values())["loops_stalled"] == 1
    with (terminal := console()).capture() as shown:
        terminal.print(status_table(status))
    assert "auto, stalled" in shown.get()
    assert "L is stalled: its output does not answer a standing error" in shown.get()
