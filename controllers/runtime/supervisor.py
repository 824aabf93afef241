"""Keeps track of which loops a change concerns, so that only those are decided anew."""

from collections.abc import Collection, Sequence

import numpy as np

from controllers.arrays import Flags
from controllers.runtime.carry import Carry
from controllers.runtime.loop import Mode
from controllers.runtime.modes import ModeRules
from controllers.runtime.status import Cause, Status
from controllers.runtime.wiring import Wiring

# Where a row has several, the last counts.
_TROUBLES = (Cause.OVERFLOW, Cause.WRITE_FAILED, Cause.NOT_FOLLOWED, Cause.NOT_GRANTED)


class Supervisor(ModeRules):
    """Most ticks change nothing, which is why the rules can be plain Python beside the arrays."""

    def __init__(self, wiring: Wiring, inputs: Sequence[str]) -> None:
        super().__init__(wiring)
        self.news: set[str] = set()
        self._inputs = inputs
        self._slots = {name: slot for slot, name in enumerate(inputs)}
        self._chains = wiring.chains()
        self._chain_of = {row.name: n for n, chain in enumerate(self._chains) for row in chain}
        self._readers: list[list[int]] = [[] for _ in inputs]
        for row in wiring.rows:
            for signal in wiring.signals(row):
                self._readers[self._slots[signal]].append(self._chain_of[row.name])
        self._good = np.ones(len(inputs) + 1, dtype=bool)
        self._troubles = np.zeros((len(_TROUBLES), len(wiring.rows)), dtype=bool)
        self._undecided: set[int] = set()

    @property
    def settled(self) -> bool:
        return not self._undecided

    def set_target(self, name: str, mode: Mode) -> None:
        self.targets[name] = mode
        self.waiting.discard(name)
        self.withheld.pop(name, None)
        self._undecided.add(self._chain_of[name])

    def make_wait(self, name: str) -> None:
        self.waiting.add(name)
        self._undecided.add(self._chain_of[name])

    def withhold(self, name: str, why: str) -> None:
        self.withheld[name] = why
        self._undecided.add(self._chain_of[name])

    def stand_by(self, standing_by: bool) -> bool:
        """Returns whether that is a change."""
        if changed := standing_by != self.standing_by:
            self.standing_by = standing_by
            self._undecided.update(range(len(self._chains)))
        return changed

    def notice(self, good: Flags, *troubles: Flags) -> None:
        """Take the quality of each input, and which rows have each of `_TROUBLES`."""
        if good.tobytes() != self._good.tobytes():
            for slot in np.flatnonzero(good != self._good).tolist():
                (self.bad.discard if good[slot] else self.bad.add)(self._inputs[slot])
                self._undecided.update(self._readers[slot])
            self._good = good
        if b"".join(map(np.ndarray.tobytes, troubles)) != self._troubles.tobytes():
            now = np.array(troubles)
            rows = self._wiring.rows
            for row in np.flatnonzero((now != self._troubles).any(axis=0)).tolist():
                self._undecided.add(self._chain_of[rows[row].name])
            self._troubles = now
            self.trouble = {rows[row].name: _TROUBLES[k] for k, row in np.argwhere(now).tolist()}

    def decide(self, most_chains: int | None) -> list[str]:
        """Returns the rows that were decided."""
        names: list[str] = []
        for _ in range(min(len(self._undecided), most_chains or len(self._chains))):
            self.apply(chain := self._chains[self._undecided.pop()])
            names += [row.name for row in chain]
        self.news.update(names)
        return names

    def preview(self, name: str, mode: Mode) -> Status:
        trial = ModeRules(self._wiring)
        trial.targets = self.targets | {name: mode}
        trial.waiting = self.waiting - {name}
        trial.withheld = {each: why for each, why in self.withheld.items() if each != name}
        trial.bad, trial.trouble, trial.standing_by = self.bad, self.trouble, self.standing_by
        trial.apply(self._chains[self._chain_of[name]])
        return trial.statuses[name]

    def take_over(self, old: "Supervisor", names: Collection[str], carry: Carry) -> None:
        kept = set(names)
        self.targets |= {name: old.targets[name] for name in names}
        self.statuses |= {name: old.statuses[name] for name in names}
        self.trouble |= {name: cause for name, cause in old.trouble.items() if name in kept}
        self.waiting = (self.waiting - kept) | (old.waiting & kept)
        self.withheld = {name: why for name, why in self.withheld.items() if name not in kept}
        self.withheld |= {name: why for name, why in old.withheld.items() if name in kept}
        self.news = (self.news - kept) | (old.news & kept)
        carry(self, old, "_troubles")
        self.stand_by(old.standing_by)
        for signal in old.bad & self._slots.keys():
            self.bad.add(signal)
            self._good[slot := self._slots[signal]] = False
            self._undecided.update(self._readers[slot])
        self._undecided -= {self._chain_of[name] for name in names}
        unsettled = (old._chains[number][0].name for number in old._undecided)
        self._undecided.update(self._chain_of[name] for name in unsettled if name in kept)
