"""What follows when inputs move alike: a refusal, marks, or a bound on the dead times."""

from collections.abc import Sequence
from dataclasses import replace

from controllers.arrays import Floats
from controllers.identification.matrix.elements import ElementFit
from controllers.identification.matrix.excitation import SAME, Mixture, echoes, levels_of, mixtures
from controllers.identification.matrix.row import Moves

# An output has settled, for this purpose, after this many times its dead time and lags.
_SETTLED = 2.0
_RETEST = (
    "test again, and step one input at a time while the others rest, waiting for the outputs to "
    "settle; or give each input its own pattern of moves"
)


class InputsAlikeError(ValueError):
    """The record cannot show which input caused what."""


class Likeness:
    """Raises InputsAlikeError if the inputs alone show that no fit can be trusted."""

    def __init__(self, names: Sequence[str], moves: Sequence[Moves], time: Floats) -> None:
        self._names, self._moves = names, moves
        self._levels, self._step = levels_of(moves, time)
        if same := [x for x in mixtures(self._levels, self._step) if x.own_share < SAME]:
            raise InputsAlikeError("; ".join([*map(self._told, same), _RETEST]))
        self._echoes = sorted(echoes(self._levels, self._step), key=lambda each: each.delay)

    def with_dead_times_bounded(self) -> list[Moves]:
        """With a longer dead time, an input could take the effect of one that repeats it."""
        moves = list(self._moves)
        for _, (leader,), _, delay in reversed(self._echoes):
            moves[leader] = replace(moves[leader], longest_dead_time=0.9 * delay)
        return moves

    def judge(self, elements: list[list[ElementFit]]) -> tuple[list[str], list[str]]:
        """Marks the elements of inputs that move alike, and gives the warnings and the notes.

        Equal steps made one at a time are delayed copies too. They are sound if the outputs had
        the time to respond in between, which only the fit can show. Raises InputsAlikeError.
        """
        slowest = max(each.response_time for row in elements for each in row)
        near = [*self._echoes, *mixtures(self._levels, self._step, _SETTLED * slowest)]
        warnings: dict[frozenset[int], str] = {}
        marked: set[tuple[int, int]] = set()
        for each in near:
            group = frozenset({each.input, *each.others})
            times = [max(row[j].response_time for j in group) for row in elements]
            if each in self._echoes and each.delay < min(filter(None, times), default=0):
                raise InputsAlikeError(f"{self._told(each)}; {_RETEST}")
            for i in (i for i, time in enumerate(times) if each.delay <= _SETTLED * time):
                marked |= {(i, j) for j in group}
                warnings.setdefault(group, f"{self._told(each)}; {_RETEST}")
        for i, j in marked:
            elements[i][j] = elements[i][j].doubted("its input moves much like another")
        notes = [
            f"{self._names[x.input]} repeats the moves of {self._names[x.others[0]]} "
            f"{x.delay:.6g} s later, so dead times are taken to be shorter than that"
            for x in self._echoes[:1]
        ]
        return list(warnings.values()), notes

    def _told(self, mixture: Mixture) -> str:
        name, others = self._names[mixture.input], [self._names[k] for k in mixture.others]
        source = "a weighted sum" if others[1:] else "a copy or a multiple"
        share, delay = mixture.own_share, mixture.delay
        return (
            f"{listed([*others, name])} move too much alike to be told apart: "
            f"the moves of {name} are {source} of those of {listed(others)}"
            + (f", but for {100 * share:.0f} %" if share >= 0.005 else "")
            + (f", {delay:.6g} s later and before the outputs have settled" if delay else "")
        )


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
