"""A trial's result as JSON, JUnit XML and CSV."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from gateway.workbench.scenario.loops import MODES
from gateway.workbench.scenario.trial import READING, Trial
from gateway.workbench.scenario.verdicts import Verdict, judge
from gateway.workbench.simulator.tag_map import as_text


@dataclass(frozen=True)
class Result:
    trial: Trial
    verdicts: list[Verdict]
    seconds: float
    """Of real time."""
    unfinished: str | None
    """Why the trial ended early."""

    @classmethod
    def of(cls, trial: Trial, seconds: float, unfinished: str | None = None) -> "Result":
        return cls(trial, judge(trial.expectations, trial.trace(), unfinished), seconds, unfinished)

    @property
    def passed(self) -> bool:
        return not self.unfinished and all(verdict.passed for verdict in self.verdicts)

    def as_json(self) -> dict[str, Any]:
        scenario = self.trial.scenario
        return {
            "ok": self.passed,
            "scenario": scenario.name,
            "plant": scenario.unit.name,
            "duration": self.trial.site.seconds,
            "period": self.trial.period,
            "unfinished": self.unfinished,
            "expectations": [
                {
                    "tag": verdict.expectation.tag,
                    "measure": verdict.measure,
                    "from": verdict.expectation.start,
                    "until": verdict.expectation.until,
                    "value": verdict.value,
                    "limit": verdict.limit,
                    "passed": verdict.passed,
                    "remark": verdict.remark or None,
                }
                for verdict in self.verdicts
            ],
        }


def junit_xml(result: Result) -> Iterator[str]:
    """A test case for each limit, and one for reaching the end."""
    name = "".join(each for each in result.trial.scenario.name if each.isprintable())
    cases = [("runs to its end", not result.unfinished, result.unfinished or "finished")]
    cases += [(v.name, v.passed, f"{v.measured}; expected {v.allowed}") for v in result.verdicts]
    totals = {
        "name": name,
        "tests": str(len(cases)),
        "failures": str(sum(not passed for _, passed, _ in cases)),
        "errors": "0",
        "time": f"{result.seconds:.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", totals, skipped="0")
    for title, passed, message in cases:
        case = ElementTree.SubElement(suite, "testcase", name=title, classname=name, time="0")
        detail = ("system-out", {}) if passed else ("failure", {"message": message})
        ElementTree.SubElement(case, *detail).text = message
    ElementTree.indent(root)
    yield '<?xml version="1.0" encoding="utf-8"?>\n'
    yield ElementTree.tostring(root, "unicode") + "\n"


def trace_csv(result: Result) -> Iterator[str]:
    """A bad value is an empty cell."""
    trial, heading = result.trial, io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow(map(as_text, _headings(trial)))
    yield heading.getvalue()
    modes = {
        name for name in (trial.loops.columns if trial.loops else ()) if name.endswith(".mode")
    }
    cells = (
        map(_mode if name in modes else _number, column) for name, column in trial.trace().items()
    )
    for row in zip(*cells, strict=True):
        yield ",".join(row) + "\n"


def _headings(trial: Trial) -> list[str]:
    """A record of the readings has them under the tags' own names, as a historian would."""
    renamed: dict[str, str] = {}
    if trial.scenario.table.record == "readings":
        for tag in (name for name in trial.columns if name + READING in trial.columns):
            renamed |= {tag: f"{tag}.true", tag + READING: tag}
    return [renamed.get(name, name) for name in trial.columns]


def _mode(index: float) -> str:
    return MODES[int(index)].value


def _number(value: float) -> str:
    return f"{value:.10g}" if math.isfinite(value) else ""
