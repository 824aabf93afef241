"""Tables for the terminal. Names and units stay text: nothing here reads markup."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text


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
        if loop["reason"]:
            mode = Text(f"{loop['mode']}, not {loop['target_mode']}", "bold yellow")
            notes.append(f"{loop['name']}: {loop['reason']}")
        if loop.get("stalled"):  # an older gateway does not say
            mode = Text(f"{mode.plain}, stalled", "bold red")
            notes.append(
                f"{loop['name']} is stalled: its output does not answer a standing error, "
                "and no limit explains it"
            )
        if dropped := loop.get("dropped"):
            notes.append(f"{loop['name']}: {dropped}")
        if (asked := number(loop["target_setpoint"])) != number(loop["setpoint"]):
            notes.append(
                f"{loop['name']}: a setpoint of {asked} is asked for, and is ramped or limited"
            )
        measured = [number(loop["pv"]), number(loop["setpoint"]), loop["pv_unit"]]
        rows.append([loop["name"], mode, *measured, *_output(loop)])
    for decoupler in status["decouplers"]:
        for out in decoupler["outputs"]:
            rows.append([f"{decoupler['name']} > {out['name']}", "", "", "", "", *_output(out)])
    # Such as the PV of a loop that is off, which has no reason to give.
    said = "\n".join(notes)
    notes += [f"{tag} is bad: {why}" for tag, why in status["bad_tags"].items() if why not in said]
    if problem := status.get("storage_problem"):
        notes.append(f"state and journal: {problem}")
    headings = ["loop", "mode", ">PV", ">setpoint", "", ">output", ""]
    return Group(table(headings, rows), *(Text(note, "yellow") for note in notes))


def _output(row: dict[str, Any]) -> list[str]:
    return [number(row["out"]), f"{row['out_unit']}{' limited' if row['limited'] else ''}".strip()]
