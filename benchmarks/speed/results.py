"""One row of the table."""

from typing import NamedTuple


class Result(NamedTuple):
    measure: str
    ours: str
    peer: str = ""
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {' | '.join((*self[:4], verdict))} |"


HEADING = "| Measure | Loopwright | Peer | Target | |\n| --- | --- | --- | --- | --- |"


def ms(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms"


def megabytes(size: float) -> str:
    return f"{size / 1e6:.0f} MB"
