"""The demo's display: a live table on a terminal, plain lines elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Group
from rich.live import Live

from gateway.cli.tables import console, number, status_table
from gateway.workbench.demo.run import View

_SECONDS_A_LINE = 2.0


class _LiveTable:
    def __init__(self, live: Live) -> None:
        self._live = live

    def say(self, text: str) -> None:
        self._live.console.print(text, soft_wrap=True)  # a link must stay whole

    def show(self, seconds: float, status: dict[str, Any]) -> None:
        self._live.update(Group("", status_table(status)), refresh=True)


class _PlainLines:
    def __init__(self) -> None:
        self._next_line = 0.0

    def say(self, text: str) -> None:
        print(text, flush=True)

    def show(self, seconds: float, status: dict[str, Any]) -> None:
        if seconds >= self._next_line:
            self._next_line = seconds + _SECONDS_A_LINE
            for loop in status["loops"]:
                pv, setpoint, out = (number(loop[key]) for key in ("pv", "setpoint", "out"))
                self.say(
                    f"{seconds:5.0f} s  {loop['name']}  {loop['mode']:8} pv {pv:>7}  "
                    f"setpoint {setpoint:>7}  out {out:>7}  {loop['reason'] or ''}".rstrip()
                )


@contextmanager
def demo_view() -> Iterator[View]:
    if (screen := console()).is_interactive:
        with Live(console=screen, auto_refresh=False) as live:
            yield _LiveTable(live)
    else:
        yield _PlainLines()
