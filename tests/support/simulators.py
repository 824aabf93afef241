"""Scenarios and simulators, without a process of their own."""

import json

from typer.testing import CliRunner

from gateway.cli import app
from gateway.workbench.scenario.load import load_scenario
from gateway.workbench.scenario.reports import Result
from gateway.workbench.scenario.trial import Trial
from gateway.workbench.scenario.virtual import run_virtually


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def json_of(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)


def saved(folder, text, name="trial.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def simulated(folder, text):
    trial = Trial(load_scenario(saved(folder, text)))
    run_virtually(trial)
    return Result.of(trial, 0)
