"""The gains of a PID in each of its forms, for the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

_TITLES = {"parallel": "parallel", "isa": "ISA", "series": "series"}
_UNITS = {"pb": " %", "ti": " s", "td": " s"}


def forms_lines(forms: Mapping[str, Any]) -> Iterator[str]:
    """From the `gains` of the API or of `tune`."""
    for form, title in _TITLES.items():
        if gains := forms[form]:
            yield f"  {title + ' form':<16}{gains_text(gains)}"


def gains_text(gains: Mapping[str, float | None]) -> str:
    terms = (f"{key} {value:.6g}{_UNITS.get(key, '')}" for key, value in gains.items() if value)
    return ", ".join(terms) or "all 0"
