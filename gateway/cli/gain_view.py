"""The gains of a PID in each of its forms, for the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any


def forms_lines(forms: Mapping[str, Any]) -> Iterator[str]:
    """From the `gains` of the API or of `tune`. Each line has the filter, as defaults differ."""
    titled = {"parallel form": forms["parallel"]}
    if forms["isa"] == forms["series"]:
        titled["ISA or series"] = forms["isa"]
    else:
        titled |= {"ISA form": forms["isa"], "series form": forms["series"]}
    for title, gains in titled.items():
        if gains:
            yield f"  {title:<16}{gains_text(gains, forms['tf'])}"


def gains_text(gains: Mapping[str, float | None], tf: float | None) -> str:
    """As in the file."""
    terms = {key: value for key, value in {**gains, "tf": tf}.items() if value or key == "kp"}
    band = terms.pop("pb", None)
    text = ", ".join(
        f'{key} = "{value:.7g}s"' if key in ("ti", "td", "tf") else f"{key} = {value:.7g}"
        for key, value in terms.items()
    )
    return f"{text} (a band of {band:.4g} %)" if band else text
