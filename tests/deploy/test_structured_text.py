"""The PLC code of deploy/plc, parsed by blark and run beside the simulator's block."""

import math
from collections import Counter
from random import Random

import pytest

from sim_plants import Sopdt
from sim_plants.dcs import BlockMode, Shedding
from sim_plants.dcs.block import ControlBlock
from sim_plants.models.plant import LocalLoop
from tests.support.structured_text import FOLDER, FunctionBlock, parsed

WRITTEN = {
    "TargetMode": ("block.target_mode", int),
    "RemoteMode": ("block.remote_mode", int),
    "Ready": ("block.ready", bool),
    "Heartbeat": ("block.heartbeat", int),
    "Setpoint": ("level_setpoint", float),
    "Output": ("valve", float),
    "RemoteSetpoint": ("block.remote_setpoint", float),
    "RemoteOutput": ("block.remote_output", float),
}
SHOWN = {
    **{name: tag for name, (tag, _) in WRITTEN.items()},
    **{"Mode": "block.mode", "Granted": "block.granted", "Shed": "block.shed"},
    **{"AtHigh": "block.at_high", "AtLow": "block.at_low"},
}


def test_every_file_holds_the_function_block_of_its_name():
    names = [path.stem for path in FOLDER.glob("*.st")]
    assert sorted(parsed(name).name for name in names) == ["LoopwrightBlock", "LoopwrightHandshake"]


@pytest.mark.parametrize(
    ("sign", "shedding"),
    [
        (1.0, Shedding(1.0)),
        (-1.0, Shedding(1.0, auto_return=True)),
        (1.0, Shedding(0.5, BlockMode.MANUAL)),
    ],
)
def test_it_does_what_the_simulators_block_does(sign, shedding):
    plant, random, seen = Sopdt(), Random(1), Counter()
    values, gains = plant.values, {"Kp": 2 * sign, "Ki": 3 * sign, "Kd": 0.5 * sign}
    loop = LocalLoop("block", "level", "level_setpoint", "valve", *gains.values())
    block, plc = (
        ControlBlock(loop, shedding, plant.signals, values),
        FunctionBlock("LoopwrightBlock"),
    )
    settings = gains | {
        "Watchdog": shedding.watchdog,
        "ShedMode": int(shedding.shed_to),
        "AutoReturn": shedding.auto_return,
        "Cycle": 0.125,
    }
    beating = True
    for _ in range(1200):
        pv = math.nan if random.random() < 0.02 else random.gauss(50, 3)
        inputs = {name: kind(values[tag]) for name, (tag, kind) in WRITTEN.items()}
        outputs = plc(Pv=pv, PvGood=not math.isnan(pv), **settings, **inputs)
        block.execute(pv, 0.125)
        assert {name: float(outputs[name]) for name in SHOWN} == pytest.approx(
            {name: values[tag] for name, tag in SHOWN.items()}
        )
        seen.update([block["mode"], *(f for f in ("shed", "at_high", "at_low") if block[f])])

        beating ^= random.random() < (0.03 if beating else 0.1)
        block["heartbeat"] += beating
        block["ready"] = random.random() > 0.02
        block["remote_output"], block["remote_setpoint"] = (random.uniform(-5, 105) for _ in "ab")
        if random.random() < 0.1:
            block["target_mode"] = random.choice([1, 2, 3, 3, 4, 4])
        if random.random() < 0.02:
            block["remote_mode"] = random.choice([3, 4])
    assert set(seen) == {1, 2, 3, 4, "shed", "at_high", "at_low"}


def test_a_count_left_in_memory_is_no_sign_of_life():
    plc = FunctionBlock("LoopwrightHandshake")
    assert not any(plc(TargetMode=4, Ready=True, Heartbeat=77)["Granted"] for _ in range(3))
    assert plc(Heartbeat=78)["Granted"]
