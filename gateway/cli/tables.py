"""Tables for the terminal. Names and units stay text: nothing here reads markup."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

_FLAGS = {"in_gap": ("", "in its gap"), "pulse_on": ("pulse off", "pulse on")}
_SHOWN_ELSEWHERE = "selected", "ratio"
_ONLY_WHILE_RUNNING = "feedforward", "decoupling"


def console() -> Console:
    # In a pipe, a row stays on one line.
    width = None if sys.stdout.isatty() else 10_000
    return Console(markup=False, highlight=False, emoji=False, width=width)


def table(headings: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    """A heading that starts with ">" is aligned to the right."""
    result = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        right = heading.startswith(">")
        result.add_column(
            heading.lstrip(">"), justify="right" if right else "left", overflow="fold"
        )
    for row in rows:
        result.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return result


def number(value: float | None) -> str:
    if value is None:
        return "?"
    return f"{value:z.2f}" if abs(value) < 1e7 else f"{value:.4g}"


def status_table(status: dict[str, Any]) -> Group:
    """From the answer of `GET /api/v1/loops`."""
    rows: list[list[str | Text]] = []
    notes = [f"device {d['name']} is down: {d['reason']}" for d in status["devices"] if not d["up"]]
    for loop in status["loops"]:
        mode = Text(loop["mode"])
        if loop["mode"] != loop["target_mode"]:
            mode = Text(f"{loop['mode']}, not {loop['target_mode']}", "bold yellow")
            notes.append(f"{loop['name']}: {loop['reason']}")
        elif loop.get("selected") is False and loop["mode"] != "off":
            mode = Text(f"{loop['mode']}, not selected")
        if loop.get("stalled"):  # an older gateway does not say
            mode = Text(f"{mode.plain}, stalled", "bold red")
            notes.append(
                f"{loop['name']} is stalled: its output does not answer a standing error, "
                "and no limit explains it"
            )
        if dropped := loop.get("dropped"):
            notes.append(f"{loop['name']}: {dropped}")
        asked = number(loop["target_setpoint"])
        if asked != number(loop["setpoint"]) and not loop.get("ratio_of"):
            notes.append(
                f"{loop['name']}: a setpoint of {asked} is asked for, and is ramped or limited"
            )
        measured = [number(loop["pv"]), number(loop["setpoint"]), loop["pv_unit"]]
        rows.append([loop["name"], mode, *measured, *_output(loop), "; ".join(_remarks(loop))])
    rows += _junction_rows(status)
    # Such as the PV of a loop that is off, which has no reason to give.
    said = "\n".join(notes)
    notes += [f"{tag} is bad: {why}" for tag, why in status["bad_tags"].items() if why not in said]
    if problem := status.get("storage_problem"):
        notes.append(f"state and journal: {problem}")
    headings = ["loop", "mode", ">PV", ">setpoint", "", ">output", "", ""]
    if not any(row[-1] for row in rows):
        headings, rows = headings[:-1], [row[:-1] for row in rows]
    return Group(table(headings, rows), *(Text(note, "yellow") for note in notes))


def _junction_rows(status: dict[str, Any]) -> Iterator[list[str | Text]]:
    for kind in status.get("junction_kinds", ["decoupler"]):
        for junction in status[f"{kind}s"]:
            choice = [f"has selected {junction['selected']}"] if junction.get("selected") else []
            # An inverted decoupler's outputs are those of its loops, which have their own rows.
            for out in (each for each in junction["outputs"] if "loop" not in each):
                name, remarks = f"{junction['name']} > {out['name']}", [*choice, *_signals(out)]
                yield [name, kind, "", "", "", *_output(out), "; ".join(remarks)]


def _remarks(loop: dict[str, Any]) -> Iterator[str]:
    """What is normal, and worth knowing."""
    if loop["reason"] and loop["mode"] == loop["target_mode"]:
        yield loop["reason"]
    elif loop.get("selected"):
        yield "selected"
    if of := loop.get("ratio_of"):
        asked, measured = _ratio(loop["target_setpoint"]), _ratio(loop["signals"].get("ratio"))
        yield f"ratio {asked} of {of}, measured {measured}"
    yield from _signals(loop)


def _signals(row: dict[str, Any]) -> Iterator[str]:
    for name, value in row.get("signals", {}).items():
        if value is None and name in _ONLY_WHILE_RUNNING:
            continue
        if name in _FLAGS and value is not None:
            yield from filter(None, [_FLAGS[name][bool(value)]])
        elif name not in _SHOWN_ELSEWHERE:
            yield f"{name.replace('_pv', ' PV').replace('_', ' ')} {number(value)}"


def _ratio(value: float | None) -> str:
    return "?" if value is None else f"{value:z.4g}"


def _output(row: dict[str, Any]) -> list[str]:
    return [number(row["out"]), f"{row['out_unit']}{' limited' if row['limited'] else ''}".strip()]
