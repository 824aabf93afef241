"""The `feedforward` lines that an identified matrix gives, with what to know of each."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from controllers import Feedforward
from controllers.identification.feedforward import FeedforwardDesign, design_feedforward
from controllers.identification.matrix.fit import MatrixIdentification
from gateway.system.toml_writer import short_number, toml_lines


@dataclass(frozen=True)
class LoopFeedforward:
    output: str
    valve: str
    tag: str
    feedforward: Feedforward | None
    notes: list[str]
    """If there is no feedforward, why."""

    @property
    def heading(self) -> str:
        return f"Feedforward from {self.tag}, for the loop from {self.valve} to {self.output}"

    @property
    def line(self) -> str | None:
        if not (form := self.feedforward):
            return None
        times = {"lead": form.lead, "lag": form.lag, "dead_time": form.dead_time}
        keys = {name: f"{_decimal(seconds)}s" for name, seconds in times.items()}
        return toml_lines(
            {"feedforward": {"tag": self.tag, "gain": short_number(form.gain, 5), **keys}}
        )

    def as_json(self) -> dict[str, Any]:
        form = asdict(self.feedforward) if self.feedforward else {}
        numbers = {name: form.get(name) for name in ("gain", "lead", "lag", "dead_time")}
        names = {"output": self.output, "valve": self.valve, "tag": self.tag}
        return {**names, **numbers, "toml": self.line, "notes": self.notes}


def feedforwards(found: MatrixIdentification, valves: int) -> Iterator[LoopFeedforward]:
    """The inputs after the first `valves` are disturbances. Valve i is taken to hold output i."""
    for i, output in enumerate(found.outputs):
        if (j := i if valves > 1 else 0) >= valves:
            return
        for d in range(valves, len(found.inputs)):
            form, notes = _designed(found, i, j, d)
            notes += _with_all_valves(found, valves, j, d)
            yield LoopFeedforward(output, found.inputs[j], found.inputs[d], form, notes)


def _designed(
    found: MatrixIdentification, i: int, j: int, d: int
) -> tuple[Feedforward | None, list[str]]:
    row, tag, valve = found.elements[i], found.inputs[d], found.inputs[j]
    g_u, g_d = row[j].model, row[d].model
    if not (g_u and g_d):
        return None, [f"none: {tag if g_u else valve} has no detectable effect on this output"]
    try:
        design = design_feedforward(tag, g_u, g_d)
    except ValueError as error:
        return None, [f"none: {error}"]
    notes = list(_limits(design, tag, valve))
    if row[j].doubts or row[d].doubts:
        notes.append("it rests on an element that the data hardly shows")
    return design.feedforward, notes


def _limits(design: FeedforwardDesign, tag: str, valve: str) -> Iterator[str]:
    left = f"about {100 * design.remainder:.0f} % of a step's effect remains at the peak"
    if design.late_by:
        sooner = f"{tag} arrives {_decimal(design.late_by)} s sooner than {valve} can act"
        yield sooner if design.approximate else f"{sooner}; {left}"
    if design.approximate:
        yield f"one lead and one lag only approximate the ideal; {left}"


def _with_all_valves(found: MatrixIdentification, valves: int, j: int, d: int) -> list[str]:
    """Without a decoupler, each feedforward upsets the other loops: -G⁻¹·g_d allows for it."""
    rows = found.elements[:valves]
    gains = np.array([[each.parameters["gain"] for each in row] for row in rows])
    square = gains[:, :valves]
    if len(rows) < 2 or np.count_nonzero(square) == np.count_nonzero(square.diagonal()):
        return []
    note = "the valves interact, so this holds behind an inverted decoupler"
    orders = [{each.model.integrators for each in row if each.model} for row in rows]
    if len(rows) < valves or any(len(each) > 1 for each in orders) or not np.linalg.det(square):
        return [note]
    gain = -np.linalg.solve(square, gains[:, d])[j]
    return [f"{note}; with single loops, the gain that cancels it at rest is {gain:z.4g}"]


def _decimal(seconds: float) -> str:
    return np.format_float_positional(seconds, 4, fractional=False, trim="-")
