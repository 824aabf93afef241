"""What each loop should be set to: the most recent change applies, in the file or at run time."""

from copy import deepcopy
from typing import NamedTuple

from benchmarks.deterministic.scheme import Scheme
from benchmarks.deterministic.tick import CLOSED


class _Change(NamedTuple):
    value: object
    overrides: tuple[object, ...]
    """What the file said then."""
    port: object


class Wishes:
    def __init__(self, scheme: Scheme) -> None:
        self.on_disk: dict[str, dict[str, object]] = {
            loop.name: {"mode": loop.mode, "setpoint": loop.setpoint, "kp": loop.kp}
            for loop in scheme.loops
        } | {"": {"port": 502, "timeout": scheme.timeout, "reversed": False, "coupling": 1.0}}
        self._decoupled = {"A", "C"} if scheme.coupling else set()
        self.loaded = deepcopy(self.on_disk)
        self.in_doubt: dict[str, bool] = {}
        """The loops that wait for an operator for lack of state, and whether for good."""
        self._changes: dict[tuple[str, str], _Change] = {}

    def of(self, loop: str, key: str):
        change = self._changes.get((loop, key))
        return change.value if change else self.loaded[loop][key]

    def change(self, loop: str, key: str, value: object) -> None:
        overrides = (self.on_disk[loop][key],)
        if key == "mode" and value not in CLOSED:  # undoing an edit closes no loop
            overrides += (self.loaded[loop][key],)
        self._changes[loop, key] = _Change(value, overrides, self.loaded[""]["port"])
        if key == "mode":
            self.in_doubt.pop(loop, None)

    def load(self) -> list[str]:
        """Returns the loops whose definition is new."""
        before, self.loaded = self.loaded, deepcopy(self.on_disk)
        port = self.loaded[""]["port"]
        for (loop, key), change in [*self._changes.items()]:
            word = self.loaded[loop][key]
            if word not in change.overrides or (change.value in CLOSED and change.port != port):
                del self._changes[loop, key]
            else:
                self._changes[loop, key] = change._replace(overrides=(word,))
        moved = port != before[""]["port"]
        new = {name for name in before if name and (moved or before[name] != self.loaded[name])}
        if new & self._decoupled or before[""]["coupling"] != self.loaded[""]["coupling"]:
            new |= self._decoupled
        return sorted(new)

    def start(self, state_trouble: str | None) -> None:
        self.load()
        self.in_doubt = {name: True for name, for_good in self.in_doubt.items() if for_good}
        if state_trouble:
            is_lost = state_trouble != "unreadable"
            self.in_doubt = {name: is_lost for name in self.loaded if name} | self.in_doubt
            if is_lost:
                self._changes.clear()
