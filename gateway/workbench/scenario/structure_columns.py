"""The columns of a trace that only structures have: outputs of junctions, and blocks' signals."""

from collections.abc import Iterator, Sequence

from controllers import Bank, Decoupler


class StructureColumns:
    """Such as "LS-1 to valve.out" and "PIC-1.selected". A bank without any costs no time."""

    def __init__(self, banks: Sequence[Bank]) -> None:
        found = ((bank, _junction_rows(bank), bank.indications.signals()) for bank in banks)
        self._banks = [(bank, rows, signals) for bank, rows, signals in found if rows or signals]
        self.columns = []
        for bank, rows, signals in self._banks:
            outlets = bank.graph.outlets
            self.columns += [f"{outlets[row].name}.out" for row in rows]
            self.columns += [f"{outlets[row].name}.{x}" for x in signals for row in signals[x]]

    def sample(self) -> Iterator[float]:
        """A value for each of `columns`."""
        for bank, rows, layout in self._banks:
            yield from bank.indications.output()[rows].tolist()
            signals = bank.indications.signals()
            yield from (signals[name][row] for name in layout for row in layout[name])


def _junction_rows(bank: Bank) -> list[int]:
    """The traces of decouplers keep the columns that scripts already know."""
    outlets = enumerate(bank.graph.outlets)
    return [row for row, x in outlets if not (x.loop or isinstance(x.source, Decoupler))]
