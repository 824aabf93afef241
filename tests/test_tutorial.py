"""Runs both tutorials, with free ports for the default ones."""

import doctest
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import called, loops_when, serving

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "tutorial.md").read_text("utf-8")
COUPLED = (DOCS / "tutorial-coupled.md").read_text("utf-8")
NUMBER = r"\d+\.?\d*"


def blocks(language, page=PAGE):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def shape_and_numbers(line):
    return re.sub(NUMBER, "#", " ".join(line.split())), [
        float(number) for number in re.findall(NUMBER, line)
    ]


def assert_printed(lines, printed):
    found = [*map(shape_and_numbers, printed.splitlines())]
    for shape, numbers in map(shape_and_numbers, lines):
        assert (shape, pytest.approx(numbers, rel=0.002)) in found


@pytest.mark.slow
async def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = [shlex.split(line)[1:] for line in "".join(blocks("sh")).splitlines()]
    *offline, sim, run, status = commands
    (config,) = blocks("toml")
    (tmp_path / "level.toml").write_text(config)

    printed = ""
    for command in offline:
        result = await called(*command)
        assert result.exit_code == 0, result.stderr
        printed += result.stdout
    assert_printed("".join(blocks("text")).splitlines() + config.splitlines()[-4:], printed)
    assert f"Model    {tomllib.loads(config)['loops']['LIC-601']['model']}" in PAGE
    assert (tmp_path / "fit.png").exists()

    async with serving(*sim, "--modbus", "127.0.0.1:0") as (_, plant):
        on_free_port = config.replace("modbus-tcp://127.0.0.1:5020", plant["modbus"])
        (tmp_path / "level.toml").write_text(on_free_port)
        async with serving(*run, "--listen", "127.0.0.1:0") as (_, gateway):
            await loops_when(gateway["url"], lambda loops: (loops["LIC-601"]["pv"] or 0) > 54)
            assert "LIC-601" in (await called(*status, gateway["url"])).stdout


@pytest.mark.slow
async def test_the_tutorial_on_coupled_loops(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks("sh", COUPLED))
    assert not re.search(r"\d", lines), "no number is typed"
    *offline, sim, run, status = (shlex.split(line)[1:] for line in lines.splitlines())

    printed = ""
    for command in offline:
        result = await called(*command)
        assert (result.exit_code, "warning" in result.output.lower()) == (0, False), result.output
        printed += result.stdout
    assert_printed("".join(blocks("text", COUPLED)).splitlines(), printed)

    single, decoupled = np.reshape([*map(float, re.findall(r" iae +(\S+)", printed))], (2, 4))
    for name, found in ("Single loops", single), ("Decoupled", decoupled):
        quoted = shape_and_numbers(re.search(rf"\| {name} \|.*", COUPLED)[0])[1]
        assert found == pytest.approx(quoted, rel=0.02)
    assert (decoupled[1::2] < 0.1 * 60 * np.array([16.76, 3.374])).all()  # of BLT, in minutes

    config = tmp_path / "column.toml"
    async with serving(*sim, "--modbus", "127.0.0.1:0", "--speed", "4") as (_, plant):
        config.write_text(
            config.read_text().replace("modbus-tcp://127.0.0.1:5020", plant["modbus"])
        )
        async with serving(*run, "--listen", "127.0.0.1:0") as (_, gateway):

            def answers_the_step(loops):
                is_auto = {each["mode"] for each in loops.values()} == {"auto"}
                return (
                    is_auto and loops["top_loop"]["setpoint"] == 1 and loops["top_loop"]["out"] > 0
                )

            await loops_when(gateway["url"], answers_the_step)
            assert (await called(*status, gateway["url"])).stdout.count("decoupling") == 2


@pytest.mark.parametrize("page", ["identify.md", "loop-health.md"])
def test_the_python_examples(page):
    result = doctest.testfile(str(DOCS / page), module_relative=False, encoding="utf-8")
    assert (bool(result.attempted), result.failed) == (True, 0)
