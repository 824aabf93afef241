"""What every function block is."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.loop import Loop
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import RowMap, Stateful
from controllers.blocks.core.status import Reason
from controllers.blocks.core.wires import Wires
from controllers.laws.elements import Element


class Rack(NamedTuple):
    """What all blocks of a bank share."""

    wires: Wires
    signals: Floats
    """The bank's inputs, and a last one that is always zero."""
    slots: Mapping[str, int]
    row_of: Mapping[str, int]

    def slots_of(self, signals: Iterable[str | None]) -> Indexes:
        return np.array([self.slots[name] if name else -1 for name in signals], dtype=np.intp)

    def rows_of(self, outlets: Iterable[str]) -> Indexes:
        return np.fromiter(map(self.row_of.__getitem__, outlets), dtype=np.intp)


class Transfer(NamedTuple):
    """The blocks that take up an output in this step, and so may not step it."""

    output: Floats
    restart: Flags
    """These have no state. They take their inputs for long-standing."""
    resume: Flags
    """These go on after an interruption, and catch up over the `missed` periods to come."""
    missed: Floats
    hold: Flags
    """Those of them that do not integrate yet either."""
    paused: Flags
    """These do not run, and must keep their state."""
    takes_up: bool
    """Some block that runs restarts or resumes."""

    @property
    def resumes(self) -> bool:
        return bool(np.count_nonzero(self.resume))

    def of(self, columns: Indexes) -> "Transfer":
        output, restart, resume, missed, hold, paused, takes_up = self
        return Transfer(
            *(output[columns], restart[columns], resume[columns], missed[columns]),
            *(hold[columns], paused[columns], takes_up),
        )


class Execution(NamedTuple):
    periods: int
    """To control for: more than 1 if the scan is slow."""
    elapsed: int
    """The periods since the last step, with those that a pause has lost."""
    transfer: Transfer | None
    """None while all simply go on. It has a column for each row of the stage."""


class Block(Stateful):
    """All blocks of one kind, depth and period, as arrays with a column for each.

    A tick calls the methods in this order, and only those that a kind has. The three `back_`
    methods and `prepare` run from the devices outward, the others from the outer loops inward.
    """

    belongs_to_actuator: ClassVar[bool] = False
    """Its state lasts as long as the actuator is the same, whatever else a reload changes."""

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        """`first` is the first row of its stage."""
        self.outlets, self.period = outlets, outlets[0].period
        self.wires, self.inputs = rack.wires, rack.signals
        self.rows = rack.rows_of(outlet.name for outlet in outlets)
        self.columns = self.rows - first
        """Its columns among those of the stage."""

    @property
    def loops(self) -> list[Loop]:
        return [outlet.loop for outlet in self.outlets if outlet.loop]

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        """Whether this outlet has such a block."""
        raise NotImplementedError

    @staticmethod
    def linear_response(outlet: Outlet) -> Element | None:
        """What it adds to the loop that a verdict is on, beside the model and the law."""
        return None

    def continuing(self, rows: RowMap, earlier: Self) -> RowMap:
        """At a reload: those of these columns whose state in `earlier` still means the same."""
        return rows

    def observe(self) -> None:
        """The inputs have arrived, and no mode is decided yet."""

    def back_initialise(self) -> tuple[Indexes, Indexes]:
        """The rows feeding it that lose their state; and those that only start from a new value."""
        raise NotImplementedError

    def back_value(self, position: Floats) -> tuple[Indexes, Floats]:
        """The rows feeding it, and the values that would keep each row at its `position`."""
        raise NotImplementedError

    def back_limits(self, high: Flags, low: Flags) -> None:
        """Tell the rows feeding it which way they have no effect, given that of every row."""

    def receive(self) -> None:
        """The rows feeding it have had this tick. Its own period may not be due."""

    def prepare(self, execution: Execution) -> None:
        """Its period is due, and no block of its stage has stepped yet."""

    def step(self, execution: Execution) -> None:
        """Its period is due."""

    def conclude(self, execution: Execution) -> None:
        """The blocks before the output block have all stepped, and that one is next."""

    def shut_down(self, rows: Flags, writes: Floats) -> None:
        """These rows of the bank stop for good. Put in what must still be written."""

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        """What it has to show: by name, some rows and their values."""
        return {}

    def remark(self, row: int, feeder: str) -> Reason | None:
        """Why an outlet that feeds this row has no effect on it, though in its target mode."""
        return None
