"""Declared state, and the one piece of code that saves it, restores it and carries it over."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from controllers.arrays import Indexes

Saved = dict[str, Any]


class Stateful:
    state: ClassVar[tuple[str, ...]] = ()
    """The attributes that outlast a step. Each is one of:

    - an array whose last axis is the columns, such as one for each loop;
    - a set or a dict, keyed by the names of loops or signals;
    - another `Stateful` with the same columns;
    - a value that holds for all columns. If it is a bool, it says "for some", and stays true.
    """


Holder = TypeVar("Holder", bound=Stateful)


def save(
    holder: Stateful, columns: Indexes, keys: Collection[Hashable] = (), only: Sequence[str] = ()
) -> Saved:
    """A copy of the state of these columns and keys, or `only` of some attributes."""
    saved: Saved = {}
    for name in only or holder.state:
        match value := getattr(holder, name):
            case np.ndarray():
                saved[name] = value[..., columns]
            case Stateful():
                saved[name] = save(value, columns, keys)
            case dict():
                saved[name] = {key: each for key, each in value.items() if key in keys}
            case set():
                saved[name] = value.intersection(keys)
            case _:
                saved[name] = value
    return saved


def restore(
    holder: Stateful, saved: Saved, columns: Indexes, keys: Collection[Hashable] = ()
) -> None:
    """Put what `save` gave into these columns and keys, and leave the others as they are."""
    for name, earlier in saved.items():
        match value := getattr(holder, name):
            case np.ndarray():
                # Tables are padded to their longest column, which may not be among these.
                depth: list[Any] = [
                    slice(min(pair)) for pair in zip(value.shape, earlier.shape, strict=True)
                ]
                value[*depth[:-1], columns] = earlier[*depth[:-1], :]
            case Stateful():
                restore(value, earlier, columns, keys)
            case dict():
                value.update(earlier)
                for key in (value.keys() - earlier.keys()).intersection(keys):
                    del value[key]
            case set():
                setattr(holder, name, value.difference(keys) | earlier)
            case bool():
                setattr(holder, name, value or earlier)
            case _:
                setattr(holder, name, earlier)


@contextmanager
def frozen(holder: Stateful, columns: Indexes) -> Iterator[None]:
    """These columns come out of the steps taken meanwhile as they went in."""
    saved = save(holder, columns) if columns.size else {}
    yield
    restore(holder, saved, columns)


class RowMap(NamedTuple):
    """Column `into[i]` of a new holder continues column `source[i]` of an old one."""

    into: Indexes
    source: Indexes
    keys: Collection[Hashable] = ()

    @classmethod
    def by_key(cls, new: Sequence[Hashable], old: Sequence[Hashable]) -> "RowMap":
        """For the columns that have the same key, such as a loop's name, in both."""
        was = {key: column for column, key in enumerate(old)}
        source = np.array([was.get(key, -1) for key in new], dtype=np.intp)
        return cls(np.flatnonzero(source >= 0), source[source >= 0], was.keys() & new)

    def copy_state(self, new: Holder, old: Holder, *only: str) -> None:
        if self.into.size:
            restore(new, save(old, self.source, self.keys, only), self.into, self.keys)

    def within(self, new: Indexes, old: Indexes) -> "RowMap":
        """For two holders whose columns are these, in rising order, of a larger whole."""
        inside = np.isin(self.into, new) & np.isin(self.source, old)
        into, source = self.into[inside], self.source[inside]
        return RowMap(new.searchsorted(into), old.searchsorted(source), self.keys)
