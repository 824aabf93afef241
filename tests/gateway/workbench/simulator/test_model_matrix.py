"""Plant files with a matrix of models, against step responses in closed form."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfcx

from gateway.workbench.scenario.site import build_site
from gateway.workbench.simulator.plant_file import load_plant
from sim_plants import PLANTS
from tests.support.simulators import invoke, json_of, saved

# For a gain of 1 and a time constant T: the model, and its step response at t/T.
SHAPES = [
    ("1/({T}*s+1)", lambda t: 1 - math.exp(-t)),
    ("1/({T}*s)", lambda t: t),
    ("(1-{T}*s)/({T}*s+1)^2", lambda t: 1 - (1 + 2 * t) * math.exp(-t)),
    ("1/({root}*s^0.5+1)", lambda t: 1 - erfcx(math.sqrt(t))),
    ("1/({T}*s*({T}*s+1))", lambda t: t - 1 + math.exp(-t)),
    ("1", lambda t: 1),
    ("0", None),
]
PROCESS = """
[processes.{}]
inputs = ["FV-1.OUT", "2nd valve (%)"]
outputs = ["level"]
model = [["2*exp(-3*s)/s", -1]]
"""


def plant_of(text):
    return load_plant(tomllib.loads(text), Path("mine.toml"))


def random_element(random, scale):
    text, response = SHAPES[random.integers(len(SHAPES))]
    if response is None:
        return text, lambda _: 0
    gain, lag, dead = random.uniform([-2, 0.5 * scale, 0], [2, 5 * scale, 3 * scale]).round(5)
    text = f"{gain}*exp(-{dead}*s)*" + text.format(T=lag, root=math.sqrt(lag))
    return text, lambda t: gain * response((t - dead) / lag) if t > dead else 0


@pytest.mark.parametrize(
    ("outputs", "inputs", "scale"), [(2, 2, 1), (1, 3, 0.02), (5, 2, 900), (8, 8, 10)]
)
def test_each_output_is_the_sum_of_its_elements_steps(outputs, inputs, scale):
    random = np.random.default_rng(outputs)
    rows = [[random_element(random, scale) for _ in range(inputs)] for _ in range(outputs)]
    names = [f"in{j}" for j in range(inputs)], [f"out{i}" for i in range(outputs)]
    model = [[text for text, _ in row] for row in rows]
    plant = plant_of(f"inputs = {names[0]}\noutputs = {names[1]}\nmodel = {model}")
    period, moves = 0.7 * scale, []
    for tick in range(16):
        at, size = tick % inputs, random.uniform(-1, 1)
        plant.write(f"in{at}", plant.values[f"in{at}"] + size)
        moves.append((tick, at, size))
        plant.advance(period)
        expected = [
            50 + sum(size * row[at][1]((tick + 1 - then) * period) for then, at, size in moves)
            for row in rows
        ]
        assert [plant.values[name] for name in names[1]] == pytest.approx(expected, abs=3e-4)


def test_an_inputs_dead_time_adds_to_that_of_each_of_its_elements():
    plant = plant_of("""
        model = [["exp(-1.5*s)/s", "1/s"], ["exp(-0.25*s)/s", "0"], ["0", "0"]]
        inputs = { a.dead_time = 2, b = {} }
    """)
    plant.start_with({"a": 51, "b": 60})
    plant.advance(5)
    found = [plant.values[name] for name in ("y1", "y2", "y3")]
    assert found == pytest.approx([50 + 1.5 + 10 * 5, 50 + 2.75, 50])


def test_a_process_table_is_a_plant_whatever_else_a_gateway_would_find_there():
    plant = plant_of("outputs.level.initial = 10\nloops.L.pv = 'level'" + PROCESS.format("drum"))
    assert (plant.name, plant.valves) == ("drum", ("FV-1.OUT", "tag_2nd_valve"))
    plant.start_with({"FV-1.OUT": 51, "tag_2nd_valve": 53})
    plant.advance(10)
    assert plant.values["level"] == pytest.approx(10 + 2 * 7 - 3)


@pytest.mark.parametrize(("process", "name"), [("heater", "my_heater"), ('"no name"', "mine")])
def test_a_process_whose_name_a_plant_cannot_have(process, name):
    assert plant_of(PROCESS.format(process)).name == name


def test_an_own_plant_called_column_keeps_its_addresses_and_gets_no_ready_loops(tmp_path):
    path = saved(tmp_path, PROCESS.format("column"))
    assert build_site([str(path)]).tags["column.level"].modbus_address == "30901"
    invoke("init", mine := tmp_path / "mine.toml", "--plant", path)
    assert tomllib.loads(mine.read_text("utf-8"))["loops"]["level-loop"]["out"] == "FV-1.OUT"
    assert json_of("check", mine)["ok"]


def test_four_own_plants_fit_beside_all_the_bundled_ones(tmp_path):
    own = [
        str(
            saved(
                tmp_path,
                'model = "1/s"\nblocks.b = { pv = "y", out = "u", kp = 1 }',
                f"{name}.toml",
            )
        )
        for name in "abcd"
    ]
    tags = build_site([*PLANTS, *own], watchdog=3).tags
    assert [tags[f"{name}.y"].register for name in "abcd"] == [900, 800, 700, 600]
    cells = [
        (tag.writable, register)
        for tag in tags.values()
        for register in (tag.register, tag.register + 1, tag.int16_register)
    ]
    assert len(set(cells)) == len(cells)
