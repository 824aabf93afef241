"""The checks that a tag may ask for beyond its range. No I/O and no clock."""

from collections.abc import Iterator, Sequence

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.runtime import Stateful
from gateway.config.tags import Tag
from gateway.system.notation import format_duration


class Markers:
    """Finds the raw values that stand for "no value"."""

    def __init__(self, tags: Sequence[Tag]) -> None:
        pairs = [(slot, marker) for slot, tag in enumerate(tags) for marker in tag.no_value]
        self._slots = np.array([slot for slot, _ in pairs], dtype=np.intp)
        self._markers = np.array([marker for _, marker in pairs])
        # -999.9 in a float32 is another number than -999.9 in the file.
        with np.errstate(over="ignore"):
            exact = [bool((kind := tags[slot].type) and not kind.is_float) for slot, _ in pairs]
            self._narrow = np.where(exact, self._markers, self._markers.astype(np.float32))

    def find(self, raw: Floats) -> Iterator[tuple[int, str]]:
        if len(self._slots):
            values = raw[self._slots]
            for at in np.flatnonzero((values == self._markers) | (values == self._narrow)):
                yield self._slots[at], f"reads {self._markers[at]:.10g}, which means no value"


class FreezeWatch(Stateful):
    """Finds the values that have not changed for too long. A failed read is no change."""

    state = "_last", "_changed"

    def __init__(self, tags: Sequence[Tag]) -> None:
        self._slots = np.flatnonzero([tag.frozen_after is not None for tag in tags])
        self._patience = np.array([tags[slot].frozen_after for slot in self._slots.tolist()])
        self._last = np.full(len(self._slots), np.nan)
        self._changed = np.full(len(self._slots), np.inf)
        watched = (tags[slot] for slot in self._slots.tolist())
        self.signals = [(tag.device, tag.point) for tag in watched]
        """What each column watches."""

    def overlook(self, seconds: float) -> None:
        self._changed += seconds

    def find(self, raw: Floats, now: float) -> Iterator[tuple[int, str]]:
        if len(self._slots):
            values = raw[self._slots]
            moved = (values != self._last) & ~np.isnan(values)
            self._last[moved], self._changed[moved] = values[moved], now
            for at in np.flatnonzero(now - self._changed > self._patience):
                yield self._slots[at], f"unchanged for {format_duration(self._patience[at])}"


class ChangeFilter:
    """Holds back the writes that would change next to nothing."""

    def __init__(self, tags: Sequence[Tag], low: Floats, high: Floats) -> None:
        self._deadband = np.array([-1.0 if tag.deadband is None else tag.deadband for tag in tags])
        self._refresh = np.array([tag.refresh for tag in tags])
        self._low, self._high = low, high
        self.taken = np.full(len(tags), np.nan)
        """What each device holds, as far as is known."""
        self._sent, self._sent_at = self.taken.copy(), np.zeros(len(tags))
        self._calls, self._offered, self._interval = 0, np.zeros(len(tags)), np.zeros(len(tags))

    def hold(self, values: Floats, now: float, exact: Flags | bool) -> Flags:
        # A loop that gave no value for longer than usual was not in control, and someone else
        # may have written meanwhile.
        self._calls += 1
        offered, interval = ~np.isnan(values), self._calls - self._offered
        steady = interval <= self._interval
        self._offered[offered], self._interval[offered] = self._calls, interval[offered]
        # A valve that is to shut must shut, however small the last step.
        at_limit = (values <= self._low) | (values >= self._high)
        small = abs(values - self._sent) <= np.where(at_limit | exact, 0, self._deadband)
        fresh = (now - self._sent_at < self._refresh) & ~np.isnan(self.taken)
        held: Flags = steady & small & fresh & (self._deadband >= 0)
        return held

    def note(self, sent: Floats, taken: Floats, now: float) -> None:
        tried = ~np.isnan(sent)
        self._sent[tried], self.taken[tried], self._sent_at[tried] = sent[tried], taken[tried], now
