"""Puts the tags' names into what an inverted decoupler says of its numbered parts."""

import re
from collections.abc import Sequence

from controllers.tuning.coupled.structure import Pair

_NUMBERED = re.compile(
    r"\bd(?P<d>\d\d) = \S+|\bg(?P<g>\d\d)\b|\bloop (?P<loop>\d)\b"
    r"|\boutputs? (?P<outputs>\d(?:(?:, | and )\d\b)*)"
)


def with_names(text: str, pairs: Sequence[Pair]) -> str:
    """In `tune`, an output is a PV, while a decoupler's outputs are valves.

    >>> with_names("output 1 is delayed by 2 s", [Pair("TC", "top", "reflux", 1.0)])
    'reflux is delayed by 2 s'
    """

    def name(found: re.Match[str]) -> str:
        named = [pairs[int(digit) - 1] for digit in re.findall(r"\d", found[str(found.lastgroup)])]
        if found["d"]:
            return f"the compensation of {named[1].moves} by {named[0].moves}"
        if found["g"]:
            return f"the effect of {named[1].moves} on {named[0].pv}"
        if found["loop"]:
            return named[0].pv
        return " and ".join(each.moves for each in named)

    return _NUMBERED.sub(name, text)
