"""The monitoring files, as far as they can be checked without Prometheus."""

import enum
import json
import re
import typing
from pathlib import Path

import pytest
import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.cog.runtime import panelcfg_config
from grafana_foundation_sdk.models.dashboard import Dashboard

ROOT = Path(__file__).parents[2]


def lost(given, kept, where=""):
    """What the schema's classes have dropped or changed."""
    if isinstance(given, dict) and isinstance(kept, dict):
        pairs = [(key, value, kept.get(key)) for key, value in given.items()]
    elif isinstance(given, list) and isinstance(kept, list):
        pairs = [(at, *pair) for at, pair in enumerate(zip(given, kept, strict=True))]
    else:
        return [] if given == kept else [where]
    return [place for key, *pair in pairs for place in lost(*pair, f"{where}/{key}")]


def check_enums(model):
    """The classes take any value, so those of enumerations are tried here."""
    if isinstance(model, list):
        for each in model:
            check_enums(each)
    elif hasattr(model, "to_json"):
        for name, hint in typing.get_type_hints(type(model)).items():
            if (value := getattr(model, name, None)) is not None:
                for kind in hint, *typing.get_args(hint):
                    if isinstance(kind, enum.EnumType):
                        kind(value)
                check_enums(value)


def check_dashboard(given):
    register_default_plugins()
    check_enums(model := Dashboard.from_json(given))
    assert lost(given, json.loads(JSONEncoder().encode(model))) == []
    assert all(panelcfg_config(panel["type"]) for panel in given["panels"])


@pytest.mark.parametrize("name", ["overview", "loop"])
def test_a_dashboard_fits_grafanas_schema(name):
    text = (ROOT / f"deploy/grafana/dashboards/{name}.json").read_text("utf-8")
    check_dashboard(json.loads(text))
    for right, wrong in ("gridPos", "gridpos"), ('"absolute"', '"exact"'), ('"stat"', '"stats"'):
        with pytest.raises((AssertionError, ValueError)):
            check_dashboard(json.loads(text.replace(right, wrong)))


def test_each_alert_has_a_severity_a_summary_a_runbook_entry_and_a_test():
    rules, tests = (
        yaml.safe_load((ROOT / "deploy/prometheus" / name).read_text("utf-8"))
        for name in ("alerts.yml", "alerts.test.yml")
    )
    alerts = {rule["alert"]: rule for group in rules["groups"] for rule in group["rules"]}
    runbook = (ROOT / "docs/runbook.md").read_text("utf-8")
    assert re.findall(r"(?m)^### (\w+)$", runbook) == list(alerts)
    assert {test["alert_rule_test"][-1]["alertname"] for test in tests["tests"]} == alerts.keys()
    for name, rule in alerts.items():
        assert rule["labels"]["severity"] in ("critical", "warning")
        assert rule["annotations"]["summary"]
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
