"""The block of an inverted decoupler: w = v + D·w, where w is what the valves are really given."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.delay_line import DelayLine, strides
from controllers.blocks.core.filter_bank import FilterBank, flush_to_zero
from controllers.blocks.core.outlet import Outlet
from controllers.blocks.core.state import RowMap
from controllers.blocks.inverted.given import GivenValues
from controllers.blocks.inverted.same_tick import SameTick
from controllers.laws.inverted import InvertedDecoupling
from controllers.laws.sections import Filter, side_by_side


class InvertedDecouplerBlock(Block):
    """It has a column for each loop, and its tables a line for each loop of the same decoupler.

    It runs in every mode, on each valve's distance from where it was first seen. A law takes its
    part as it takes feedforward, which makes every transfer bumpless and stops windup. That part is
    for the running loops' outputs as they were; what their moves add within the tick comes after.
    See `SampledElement` for the equation of an element.
    """

    belongs_to_actuator = True
    state = "_given", "_history", "_filters", "_last_inputs", "_action", "_left_over"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        decouplers = [outlet.decoupler for outlet in outlets if outlet.decoupler]
        column_of = {outlet.name: column for column, outlet in enumerate(outlets)}
        self._places = [d.loops.index(x.name) for d, x in zip(decouplers, outlets, strict=True)]
        self._realised = [each.decoupling.realise(self.period) for each in decouplers]
        shape = max(len(each.loops) for each in decouplers), len(outlets)
        self._partners = np.broadcast_to(np.arange(shape[1]), shape).copy()
        self._gain, self._direct, self._last_inputs = np.zeros((3, *shape))
        self._delay = np.zeros(shape, dtype=np.intp)
        filters, lines = [], []
        for column, (decoupler, place) in enumerate(zip(decouplers, self._places, strict=True)):
            self._partners[: len(decoupler.loops), column] = [column_of[x] for x in decoupler.loops]
            for (i, j), element in self._realised[column].sampled.items():
                if i == place:
                    self._gain[j, column], self._direct[j, column] = element.gain, element.direct
                    self._delay[j, column] = element.delay
            its_filter, its_lines = _filter_of(decoupler.decoupling, self.period, place)
            filters.append(its_filter)
            lines.append(its_lines)
        self._filters = FilterBank(filters)
        self._line_of_state = np.zeros((self._filters.order, len(outlets)), dtype=np.intp)
        for column, its_lines in enumerate(lines):
            self._line_of_state[: len(its_lines), column] = its_lines

        self._input_delay = np.array([outlet.input_delay for outlet in outlets])
        longest = self._input_delay.copy()
        np.maximum.at(longest, self._partners, self._delay)
        self._history, self._given = DelayLine(longest.tolist()), GivenValues(outlets, rack)
        self._same_tick = SameTick(
            [
                (self._partners[: len(realised.channels), column], realised.same_tick)
                for column, realised in enumerate(self._realised)
                if self._places[column] == 0
            ]
        )
        self._action, self._solved_for = np.zeros((2, len(outlets)))
        """The action is D·w, as of the last step."""
        self._left_over = np.zeros(len(outlets))
        """What keeps the static action as it was when a history is wiped."""

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return outlet.decoupler is not None

    def continuing(self, rows: RowMap, earlier: Self) -> RowMap:
        """The decouplers whose elements and valves are all the same. The others start at rest."""
        was = np.full(len(self.rows), -1)
        for new, old in zip(rows.into.tolist(), rows.source.tolist(), strict=True):
            if self._definition(new) == earlier._definition(old):
                was[new] = old
        size = min(len(self._partners), len(earlier._partners))
        whole = (was[self._partners[:size]] == earlier._partners[:size, was]).all(axis=0)
        into = np.flatnonzero((whole & (was >= 0))[self._partners].all(axis=0))
        return RowMap(into, was[into])

    def observe(self) -> None:
        self._given.note_writes()

    def prepare(self, execution: Execution) -> None:
        wires, rows, given, history = self.wires, self.rows, self._given, self._history
        last, now = given.review(execution.periods, execution.elapsed)
        wires.own_share[rows] = last - self._action
        history.rewrite(last := given.from_origin(last))
        if given.found_stuck.any():
            self._wipe(given.found_stuck, last)
        for periods in strides(execution.elapsed - 1):  # the valves were held meanwhile
            self._advance(periods)
            history.step(last, periods)
        before = self._advance(1)
        history.step(now := given.from_origin(now))
        if (reaching_back := self._input_delay * given.is_immediate).any():
            history.rewrite(now, reaching_back)
        inputs = history.ago(self._partners, self._delay)
        static = (self._gain * inputs).sum(axis=0) + self._left_over
        transient = ((self._direct - self._gain) * (inputs - before)).sum(axis=0)
        transient = flush_to_zero(transient + self._filters.output())
        wires.decoupling[rows], wires.decoupling_transient[rows] = static, transient
        self._action = static + transient

    def step(self, execution: Execution) -> None:
        wires, rows, given = self.wires, self.rows, self._given
        # A law that takes up its output has taken the decoupler's part with it.
        transfer = execution.transfer
        deaf = (transfer.restart | transfer.resume)[self.columns] if transfer else None
        moves, added = self._same_tick.solve(*given.wanted_moves(), deaf)
        self._history.rewrite(given.from_origin(given.move(moves)))
        self._action += added
        wires.demand[rows] += added if deaf is None else added * ~deaf
        self._solved_for = wires.demand[rows]

    def conclude(self, execution: Execution) -> None:
        """Anti-windup or external reset may have moved a demand, which the others must follow."""
        if (self.wires.demand[self.rows] != self._solved_for).any():
            self.step(execution)

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        return {
            "decoupling": (self.rows, np.where(self.wires.running[self.rows], self._action, np.nan))
        }

    def _advance(self, periods: int) -> Floats:
        """Take each element's last input, which is known for certain only now, into its states."""
        inputs = self._history.ago(self._partners, self._delay)
        changes = np.take_along_axis(inputs - self._last_inputs, self._line_of_state, axis=0)
        self._filters.step(changes, periods)
        self._last_inputs = inputs
        return inputs

    def _wipe(self, valves: Flags, values: Floats) -> None:
        """Drop these valves' moves from the dead times, with no step of any element's input."""
        inputs = self._history.ago(self._partners, self._delay)
        self._history.fill(valves, values)
        steps = self._history.ago(self._partners, self._delay) - inputs
        self._last_inputs = self._last_inputs + steps
        self._left_over -= (self._gain * steps).sum(axis=0)

    def _definition(self, column: int) -> tuple[object, ...]:
        realised = self._realised[column]
        return self.period, self._places[column], realised.elements, realised.input_delays


@lru_cache(maxsize=1024)
def _filter_of(
    decoupling: InvertedDecoupling, period: float, place: int
) -> tuple[Filter, list[int]]:
    """The sections of one row of D, and the column that feeds each of their states."""
    row = decoupling.realise(period).sampled.items()
    sections = [(j, each) for (i, j), element in row if i == place for each in element.sections]
    return side_by_side([each for _, each in sections]), [j for j, x in sections for _ in x.b]
