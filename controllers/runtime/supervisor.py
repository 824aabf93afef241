"""Keeps track of which loops a change concerns, so that only those are decided anew."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy

import numpy as np

from controllers.arrays import Flags
from controllers.blocks.core.loop import Mode
from controllers.blocks.core.state import Stateful
from controllers.blocks.core.status import Cause, Status
from controllers.runtime.graph import Graph
from controllers.runtime.modes import ModeRules

# Where a row has several, the last counts.
_TROUBLES = (
    *(Cause.OVERFLOW, Cause.WRITE_FAILED),
    *(Cause.NOT_FOLLOWED, Cause.NOT_FOLLOWED, Cause.NOT_GRANTED),
)


class Supervisor(ModeRules, Stateful):
    """Most ticks change nothing, which is why the rules can be plain Python beside the arrays."""

    state = "targets", "statuses", "bad", "trouble", "waiting", "withheld", "news", "_undecided"

    def __init__(self, graph: Graph, inputs: Sequence[str]) -> None:
        super().__init__(graph)
        self.news: set[str] = set()
        self._inputs = inputs
        self._chains = {min(x.name for x in chain): chain for chain in graph.chains()}
        self._chain_of = {x.name: key for key, chain in self._chains.items() for x in chain}
        self._readers: defaultdict[str, list[str]] = defaultdict(list)
        for outlet in graph.outlets:
            for signal in outlet.reads:
                self._readers[signal].append(self._chain_of[outlet.name])
        self._last_good = self._last_troubles = b""
        self._undecided = set(self._chains)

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
            self._undecided.update(self._chains)
        return changed

    def notice(self, good: Flags, *troubles: Flags) -> None:
        """Take the quality of each input, and which rows have each of `_TROUBLES`."""
        if (now := good.tobytes()) != self._last_good:
            bad = {self._inputs[slot] for slot in np.flatnonzero(~good).tolist()}
            for signal in bad ^ self.bad if self._last_good else bad | self.bad:
                self._undecided.update(self._readers[signal])
            self.bad, self._last_good = bad, now
        if (now := b"".join(map(np.ndarray.tobytes, troubles))) != self._last_troubles:
            outlets = self._graph.outlets
            found = {outlets[row].name: _TROUBLES[k] for k, row in np.argwhere(troubles).tolist()}
            self._undecided.update(
                self._chain_of[x] for x, _ in found.items() ^ self.trouble.items()
            )
            self.trouble, self._last_troubles = found, now

    def decide(self, most_chains: int | None) -> list[str]:
        """Returns the outlets that were decided."""
        names: list[str] = []
        for _ in range(min(len(self._undecided), most_chains or len(self._chains))):
            self.apply(chain := self._chains[self._undecided.pop()])
            names += [outlet.name for outlet in chain]
        self.news.update(names)
        return names

    def preview(self, name: str, mode: Mode) -> Status:
        trial = copy(self)
        trial.targets, trial.statuses = self.targets | {name: mode}, {}
        trial.waiting = self.waiting - {name}
        trial.withheld = {each: why for each, why in self.withheld.items() if each != name}
        trial.apply(self._chains[self._chain_of[name]])
        return trial.statuses[name]
