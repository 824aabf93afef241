"""What `probe` prints."""

from collections.abc import Iterable, Sequence
from typing import Any

from gateway.cli.tables import console, table


def show_cells(cells: Sequence[dict[str, Any]], kind: str) -> None:
    orders = list(cells[0].get(kind, ()))
    headings = ["address", "from 0", ">value"]
    if orders:
        headings = [*headings[:2], ">hex", ">uint16", ">int16", *(f">{each}" for each in orders)]
    rows = []
    for cell in cells:
        values = [word := cell["value"]]
        if orders:
            plain = [None] * 3 if word is None else [f"{word:04X}", word, (word ^ 2**15) - 2**15]
            values = [*plain, *cell[kind].values()]
        rows.append([cell["address"], cell["zero_based"], *values, cell["problem"]])
    _show([*headings, ""], rows)
    if orders:
        print(f"\n{', '.join(orders)}: the {kind} that starts at this address, by byte_order.")


def show_offer(offer: dict[str, Any]) -> None:
    _show(["security", "policy", "logins"], (each.values() for each in offer["endpoints"]))
    if certificate := offer["certificate"]:
        print("\nThe server's certificate:")
        for name, value in certificate.items():
            print(f"  {name.replace('_', ' '):12}{_text(value)}")
    print()


def show_nodes(found: dict[str, Any]) -> None:
    rows = [
        [
            *(node[key] for key in ("path", "address", "type", "value")),
            None if node["status"] == "Good" else node["status"],
            "writable" if node["writable"] else None,
        ]
        for node in found["nodes"]
    ]
    _show(["node", "address", "type", ">value", "", ""], rows)
    if not found["complete"]:
        print("\nThere are more. Start at one of these addresses, or raise --count.")


def _show(headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    console().print(table(headings, (list(map(_text, row)) for row in rows)))


def _text(value: object) -> str:
    """A device's text must not steer the terminal."""
    text = "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
    return "".join(each if each.isprintable() else "?" for each in text)
