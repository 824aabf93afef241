"""Picks the columns that a command needs, by the user's word or by their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

from gateway.system.errors import InputError
from gateway.workbench.datafiles.layout import holds_numbers
from gateway.workbench.datafiles.table import Column, find_column, listing

PV = ("pv", "y", "measurement", "process value", "output")
OUT = ("input", "out", "op", "mv", "u", "co", "controller output", "valve", "output")
SETPOINT = ("setpoint", "sp", "sv", "set point")
MODE = ("mode",)


@dataclass(frozen=True)
class Role:
    option: str
    wanted: str | None
    names: tuple[str, ...]
    """Its usual names, the surest first. They may follow a loop's name, as in TIC-101.pv."""
    required: bool = True
    held: bool = False
    """It keeps its value from one sample to the next, so an empty cell means no change."""
    place: int = 0
    """Its number from 1, if the option may be repeated."""

    @property
    def key(self) -> str:
        return self.option.removeprefix("--") + (f"_{self.place}" if self.place else "")


def cast(roles: Sequence[Role], columns: Sequence[Column]) -> dict[Role, Column]:
    chosen = {
        role: find_column(columns, role.wanted, role.option)
        for role in roles
        if role.wanted is not None
    }
    for (one, first), (other, second) in combinations(chosen.items(), 2):
        if one.place and first.number == second.number:
            twice = f"as {one.option} and as {other.option}"
            twice = f"twice as {one.option}" if one.option == other.option else twice
            raise InputError(f"{first} is given {twice}; each signal needs a column of its own")
    if len({column.number for column in chosen.values()}) < len(chosen):
        raise InputError(
            f"{' and '.join(role.option for role in chosen)} must be different columns"
        )
    for role in roles:
        if role not in chosen and (column := _by_name(role, columns, list(chosen.values()))):
            chosen[role] = column
    missing = [role for role in roles if role.required and role not in chosen]
    left = [c for c in columns if c not in chosen.values() and holds_numbers(c)]
    if len(left) > len(missing):
        left = [column for column in left if not _is_filler(column)]
    if len(missing) == len(left) == 1:
        chosen[missing.pop()] = left[0]
    elif len(missing) == len(left) == 2 and (pair := _stepped_first(left)):
        chosen |= zip(sorted(missing, key=lambda role: not role.held), pair, strict=True)
    elif empty := [column for column in columns if missing and not any(column.cells)]:
        raise InputError(f"{empty[0]} is empty; give {missing[0].option} if another should be used")
    elif missing:
        options = " and ".join(role.option for role in missing)
        raise InputError(f"give {options}; besides the time there are {listing(columns)}")
    return {role: chosen[role] for role in roles if role in chosen}


def _by_name(role: Role, columns: Sequence[Column], taken: list[Column]) -> Column | None:
    for name in role.names:
        pattern = re.compile(rf"(.*[._/:\\ -])?{name}")
        loops = [
            (match[1] or "", column)
            for column in columns
            if (match := pattern.fullmatch(column.key))
            and column not in taken
            and any(column.cells)
        ]
        # Never one loop's PV with another's output.
        named = [column.key for column in taken if re.search(r"[._/:\\]", column.key)]
        found = [c for loop, c in loops if all(key.startswith(loop) for key in named)]
        # Beside TIC-1.pv, TIC-1.filtered_pv is no second loop.
        own = tuple(loop for loop, _ in loops if loop.endswith("."))
        found = [c for loop, c in loops if c in found and (loop in own or not loop.startswith(own))]
        if len(found) == 1:
            return found[0]
        if found and role.required:
            raise InputError(f"give {role.option}; it may be any of {listing(found)}")
    return None


def _is_filler(column: Column) -> bool:
    """A constant, or a count of the rows."""
    cells = [cell for cell in column.cells if cell]
    counts = any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))
    return counts or len(set(cells)) == 1


def _stepped_first(pair: list[Column]) -> list[Column] | None:
    """In a step test, the input changes far less often than the measurement."""
    changes = [sum(a != b for a, b in pairwise(filter(None, column.cells))) for column in pair]
    if 2 * changes[0] < changes[1] or not (pair[0].name or 2 * changes[1] < changes[0]):
        return pair
    return pair[::-1] if 2 * changes[1] < changes[0] else None
