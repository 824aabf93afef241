"""Moves the state of some rows from one bank's arrays to another's."""

from typing import NamedTuple, TypeVar

from controllers.arrays import Indexes

Holder = TypeVar("Holder")


class Carry(NamedTuple):
    """Row `into[i]` of the new bank continues row `source[i]` of the old one."""

    into: Indexes
    source: Indexes

    def __call__(self, new: Holder, old: Holder, *arrays: str) -> None:
        for name in arrays:
            getattr(new, name)[..., self.into] = getattr(old, name)[..., self.source]

    def within(self, new: slice, old: slice) -> "Carry":
        """The pairs that lie in both spans, counted from their starts."""
        inside = (new.start <= self.into) & (self.into < new.stop)
        inside &= (old.start <= self.source) & (self.source < old.stop)
        return Carry(self.into[inside] - new.start, self.source[inside] - old.start)
