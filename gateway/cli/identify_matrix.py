"""`identify` with several inputs or outputs."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers import Process
from controllers.identification.fit import InputNeverMovesError
from controllers.identification.matrix.elements import ElementFit
from controllers.identification.matrix.fit import MatrixIdentification, identify_matrix
from controllers.models.matrix import MAX_SIGNALS
from gateway.cli import data_options as data
from gateway.cli.common import print_json
from gateway.cli.tables import console, table
from gateway.system.errors import InputError
from gateway.workbench.datafiles.roles import OUT, PV, Role
from gateway.workbench.datafiles.table import fold
from gateway.workbench.datafiles.trend import Trend
from gateway.workbench.trends import process_table
from gateway.workbench.trends.feedforwards import LoopFeedforward, feedforwards

_HINTS = {
    "the fit of": "; see --input-before, --from and --plot",
    "the residual of": "; see --plot, and then --from, --to or --order",
}


class Signals:
    """The columns that the options name. The disturbances are the last inputs."""

    def __init__(self, valves: list[str], disturbances: list[str], outputs: list[str]) -> None:
        self.outputs = _roles("--output", outputs, PV)
        self.inputs = _roles("--input", valves, OUT)
        # With one output there is one loop, and so one valve.
        self.takes_first_as_valve = len(valves) > 1 and len(outputs) <= 1 and not disturbances
        self.valves = 1 if self.takes_first_as_valve else len(self.inputs)
        self.inputs += _roles("--disturbance", disturbances, ()) if disturbances else []
        for what, roles in ("inputs and disturbances", self.inputs), ("outputs", self.outputs):
            if len(roles) > MAX_SIGNALS:
                raise InputError(f"it takes at most {MAX_SIGNALS} {what}, not {len(roles)}")


def _roles(option: str, wanted: Sequence[str | None], names: tuple[str, ...]) -> list[Role]:
    held = option != "--output"
    return [
        Role(option, each, names, held=held, place=place)
        for place, each in enumerate(wanted or [None], 1)
    ]


def levels_before(given: list[str], roles: Sequence[Role], trend: Trend) -> dict[str, float]:
    """By role, from `--input-before C=X`, or from one bare X for each input."""
    levels: dict[str, float] = {}
    for place, text in enumerate(given):
        name, named, number = text.rpartition("=")
        if not named and (len(given) != len(roles) or any("=" in each for each in given)):
            raise InputError(
                f"--input-before {text}: with {len(roles)} inputs, say which one it is for, "
                f"as in --input-before {trend.columns[roles[0].key] + '=' + text!r}"
            )
        keys = [role.key for role in roles if _is_called(role, fold(name), trend)]
        if named and len(keys) != 1:
            inputs = ", ".join(trend.columns[role.key] for role in roles)
            raise InputError(f"--input-before {text}: {name!r} is none of the inputs, {inputs}")
        if (key := keys[0] if named else roles[place].key) in levels:
            raise InputError(f"--input-before is given twice for {trend.columns[key]}")
        try:
            levels[key] = float(number)
        except ValueError:
            raise InputError(f"--input-before {text}: {number!r} is no number") from None
    return {x.key: trend.before[x.key] for x in roles if x.key in trend.before} | levels


def _is_called(role: Role, name: str, trend: Trend) -> bool:
    return name in map(fold, (role.wanted or "", trend.columns[role.key], trend.tags[role.key]))


@dataclass(frozen=True)
class Report:
    trend: Trend
    found: MatrixIdentification
    name: str
    feedforwards: list[LoopFeedforward]
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        return [
            x + "".join(hint for start, hint in _HINTS.items() if x.startswith(start))
            for x in self.found.warnings
        ]

    @property
    def toml(self) -> str:
        process = Process(self.name, self.found.inputs, self.found.outputs, self.found.model)
        return process_table.process_toml(process, self._comments())

    def _comments(self) -> Iterator[str]:
        yield from (f"Warning: {each}" for each in self.found.warnings)
        for each in self.feedforwards:
            yield f"{each.heading}:"
            yield from filter(None, [each.line, *each.notes])

    def as_json(self) -> dict[str, Any]:
        found = self.found
        rows = zip(found.elements, found.fit_percent, strict=True)
        return {
            "ok": True,
            "inputs": found.inputs,
            "outputs": found.outputs,
            "models": [[_as_json(each, percent) for each in row] for row, percent in rows],
            "fit_percent": found.fit_percent,
            "feedforward": [each.as_json() for each in self.feedforwards],
            "toml": self.toml,
            "warnings": self.warnings,
            **self.trend.as_json(),
            "notes": self.trend.notes + self.notes,
        }

    def show(self, as_json: bool) -> None:
        if as_json:
            print_json(self.as_json())
        else:
            self._print()
        for warning in self.warnings:
            print(f"warning: {warning}", file=sys.stderr)

    def _print(self) -> None:
        found = self.found
        data.say("\n".join([self.trend.summary(), *(f"Note     {x}" for x in self.notes)]))
        fits = zip(found.outputs, found.fit_percent, strict=True)
        data.say(f"Fit      {', '.join(f'{name} {percent:.2f} %' for name, percent in fits)}\n")
        rows = (
            ["?" * bool(x.doubts), output, name, x.kind, _text(x, 4), _interval(x)]
            for output, row in zip(found.outputs, found.elements, strict=True)
            for name, x in zip(found.inputs, row, strict=True)
        )
        terminal = console()
        with terminal.capture() as drawn:
            terminal.print(table(["", "output", "input", "kind", "model", "gain, 95 %"], rows))
        marked = any(each.doubts for row in found.elements for each in row)
        legend = "Times in seconds." + " ? marks an element that the data hardly shows." * marked
        data.say(f"{drawn.get()}{legend}\n\n{self.toml.rstrip()}")


def fit_matrix(
    file: Path,
    trend: Trend,
    signals: Signals,
    before: dict[str, float],
    form: tuple[str | None, int | None, int | None],
    name: str,
    plot: Path | None,
) -> Report:
    """`form` is the kind, the order and the zeros."""
    tags = _names(trend, [*signals.inputs, *signals.outputs])
    u, y = (
        {tags[role.key]: trend.signals[role.key] for role in roles}
        for roles in (signals.inputs, signals.outputs)
    )
    levels, (kind, order, zeros) = {tags[key]: value for key, value in before.items()}, form
    try:
        with data.working("Fitting"):
            found = identify_matrix(
                trend.time, u, y, kind, order=order, zeros=zeros, inputs_before=levels
            )
    except InputNeverMovesError as error:
        raise InputError(
            f"{file}: {error}. If it stepped just before the first row, "
            "give its earlier level as --input-before C=X"
        ) from None
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    if plot:
        from gateway.workbench.trends.matrix_plot import plot_matrix

        plot_matrix(plot, file.name, trend.time, u | y, levels, found)
    lines = list(feedforwards(found, signals.valves))
    notes = [f"{trend.columns[k]} is named {x}" for k, x in tags.items() if x != trend.columns[k]]
    if signals.takes_first_as_valve:
        notes.append(
            f"for the feedforward, the first input, {found.inputs[0]}, is taken as the valve and "
            "any other as a measured disturbance; --disturbance says otherwise"
        )
    if lines and signals.valves > 1:
        notes.append("for the feedforward, inputs and outputs are paired in the order given")
    if len(found.inputs) > signals.valves + 1:
        notes.append("a loop takes one feedforward: choose the disturbance that upsets it most")
    return Report(trend, found, name, lines, [*notes, *found.notes])


def _names(trend: Trend, roles: Sequence[Role]) -> dict[str, str]:
    """Two columns may share a heading, or stand for one tag, but two signals cannot."""
    for names in trend.tags, trend.columns:
        if len({names[role.key] for role in roles}) == len(roles):
            return {role.key: names[role.key] for role in roles}
    return {role.key: f"{trend.columns[role.key][:80]} ({role.key})" for role in roles}


def _as_json(element: ElementFit, percent: float) -> dict[str, Any]:
    return {
        "kind": element.kind,
        "model": _text(element, 6),
        "fit_percent": percent,
        "time_constant": None,
        "dead_time": None,
        **element.parameters,
        "intervals": element.intervals,
        "uncertain": bool(element.doubts),
        "warnings": element.doubts,
    }


def _text(element: ElementFit, digits: int) -> str:
    return f"{element.model:.{digits}}" if element.model else "0"


def _interval(element: ElementFit) -> str:
    return " to ".join(f"{end:.4g}" for end in element.intervals.get("gain", ())) or "unknown"
