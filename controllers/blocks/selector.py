"""Override control: of several outputs, the lowest or the highest gets the valve."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.block import Execution, Rack
from controllers.blocks.core.junction_block import JunctionBlock
from controllers.blocks.core.loop import Limits, Mode, Output
from controllers.blocks.core.outlet import InputStatus, Junction, Outlet, Piece
from controllers.blocks.core.status import Cause, Reason


@dataclass(frozen=True)
class Selector(Junction):
    """Passes the lowest of the outputs that name it as their `to`, or with `high` the highest.

    The loops that are not selected follow the output by external reset. One that is off takes no
    part. While one is in fault, the output can only move the way in which that loop would have
    overridden the others; or it goes to `on_fault`.

    >>> from controllers import Action, Bank, Fopid, Loop
    >>> flow, pressure = (
    ...     Loop(name, 1.0, Fopid(1, 0.1), Action.REVERSE, pv, Output("LS"), 50.0, Mode.AUTO)
    ...     for name, pv in (("FIC", "FT"), ("PIC", "PT"))
    ... )
    >>> bank = Bank([flow, pressure], junctions=[Selector("LS", Output("FV", Limits(0, 100)))])
    >>> bank.inputs, bank.step([50, 30, 40]), str(bank.status("PIC").reason)
    (('FT', 'PT', 'FV'), array([40.]), 'LS has selected FIC')
    """

    kind = "selector"
    keeps_unit = True

    name: str
    out: Output
    high: bool = False

    def outs(self) -> Sequence[Output]:
        return [self.out]

    def with_outs(self, outs: Sequence[Output]) -> Self:
        return replace(self, out=outs[0])

    def input_limits(self, outs: Sequence[Output]) -> Limits:
        return outs[0].limits

    def check_inputs(self, names: Sequence[str]) -> None:
        if len(names) < 2:
            found = " and ".join(names) or "none"
            raise ValueError(f"selector {self.name} needs two outputs or more, and has {found}")

    def linear_pieces(self, inputs: Sequence[str], at: Mapping[str, float]) -> list[Piece]:
        rows = zip(np.eye(len(inputs)), inputs, strict=True)
        return [Piece(row[None], f"{name} selected") for row, name in rows]

    def objections(self, inputs: Sequence[InputStatus]) -> Iterator[Reason | None]:
        taking_part = [each for each in inputs if each.target is not Mode.OFF]
        yield from super().objections(taking_part or inputs)
        for each in taking_part:
            if each.fault:
                yield Reason(Cause.PARTNER_FAULT, each.name, "fall" if self.high else "rise")


class SelectorBlock(JunctionBlock):
    """Its tables have a line for each input. The selected loop sees a gain of 1."""

    junction = Selector
    state = *JunctionBlock.state, "_chosen", "_bound", "_bound_for"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        lines = np.arange(max(len(outlet.feeders) for outlet in outlets))[:, None]
        self._exists = lines < [len(outlet.feeders) for outlet in outlets]
        self._table = np.zeros(self._exists.shape, dtype=np.intp)
        self._table.T[self._exists.T] = self.inlets
        given = [each.source for each in outlets if isinstance(each.source, Selector)]
        self._way = np.array([-1.0 if each.high else 1.0 for each in given])
        self._chosen = np.zeros(self._exists.shape, dtype=bool)
        self._bound, self._bound_for = np.full(len(outlets), np.nan), np.zeros(len(outlets))
        """Where the output was when an input fell into fault, and for how many periods."""
        self._any_bound = False

    def back_initialise(self) -> tuple[Indexes, Indexes]:
        wires, table = self.wires, self._table
        # Or the output would step to that of the next in line.
        wires.restart[self.rows] |= (self._chosen & wires.released[table]).any(axis=0)
        lost, moved = super().back_initialise()
        afresh = wires.restart[self.rows]
        self._chosen[:, afresh], self._bound[afresh] = False, np.nan
        # An operator's value that only bounds the output stays, if another input holds the output.
        at = np.where(np.isnan(wires.held), wires.output, wires.held)
        aside = wires.by_operator[table] & (self._way * (at[table] - at[self.rows]) > 0)
        bounds = np.zeros_like(wires.by_operator)
        bounds[self.inlets] = self._for_inlets(aside & (self._taking_part() & ~aside).any(axis=0))
        return lost[~bounds[lost]], moved[~bounds[moved]]

    def back_value(self, position: Floats) -> tuple[Indexes, Floats]:
        bias = np.where(self.wires.restart[self.rows], 0.0, self.bias.value)
        return self.inlets, self._for_inlets(self.within_limits(position) - bias)

    def back_limits(self, high: Flags, low: Flags) -> None:
        wires, rows, inlets = self.wires, self.rows, self.inlets
        way = self._way * (self._chosen.any(axis=0) & ~self._chosen)
        wires.no_rise[inlets] = self._for_inlets(high[rows] | (way > 0))
        wires.no_fall[inlets] = self._for_inlets(low[rows] | (way < 0))
        # Against the bound of a loop in fault the others only wait, and keep their state.
        is_bound = (self._chosen & wires.idle[self._table]).any(axis=0)
        override = np.where(is_bound | (way == 0), wires.override[rows], way)
        wires.override[inlets] = self._for_inlets(override)
        wires.feedback[inlets] = self._for_inlets(self.in_effect())

    def receive(self) -> None:
        wires, rows = self.wires, self.rows
        faulty = (wires.idle[self._table] & self._taking_part()).any(axis=0)
        was_bound = ~np.isnan(self._bound)
        self._any_bound = bool(np.count_nonzero(faulty | was_bound))
        if self._any_bound:
            # What the bound has held back is made up for by degrees.
            freed = was_bound & ~faulty
            wires.resume[rows[freed]], wires.missed[rows[freed]] = True, self._bound_for[freed]
            at = np.where(np.isnan(wires.held[rows]), wires.output[rows], wires.held[rows])
            now = np.where(was_bound, self._bound, at)
            self._bound = np.where(faulty, now, np.nan)
            self._bound_for *= faulty

    def step(self, execution: Execution) -> None:
        super().step(execution)
        if self._any_bound:
            wires, rows, bound = self.wires, self.rows, self._bound
            self._bound_for += execution.periods * ~np.isnan(bound)
            # A bias that is gliding must not move the output off the bound, or past it.
            stays = (self._chosen & wires.idle[self._table]).any(axis=0)
            stays &= ~(wires.restart[rows] | wires.resume[rows])
            stays |= self._way * (wires.demand[rows] - bound) > 0
            wires.demand[rows] = np.where(stays, bound, wires.demand[rows])

    def ask(self) -> Floats:
        wires, rows, table, way = self.wires, self.rows, self._table, self._way
        offered = np.where(wires.idle[table], self._bound - self.bias.value, wires.output[table])
        # Offers beyond the output's reach are alike, so a rate limit hands nothing over.
        effect = np.clip(offered + self.bias.value, wires.reach_low[rows], wires.reach_high[rows])
        rank = np.where(self._taking_part(), way * effect, np.inf)
        # Of equal offers the selected one stays; at a start, the one nearest its setpoint wins.
        preference = np.where(self._chosen, -np.inf, way * wires.error_action[table])
        preference[wires.idle[table]] = np.finfo(float).max
        line = np.where(rank <= rank.min(axis=0), preference, np.inf).argmin(axis=0)
        chosen = np.arange(len(table))[:, None] == line
        np.copyto(self._chosen, chosen, where=wires.running[rows])
        wires.error_action[rows] = wires.error_action[table[line, self._each]]
        selected: Floats = offered[line, self._each]
        return selected

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        selected = self._for_inlets(self._chosen & self.wires.running[self.rows])
        return {"selected": (self.inlets, selected.astype(float))}

    def remark(self, row: int, feeder: str) -> Reason | None:
        outlet, chosen = self.outlets[row - self.rows[0]], self._chosen[:, row - self.rows[0]]
        if not (self.wires.running[row] and chosen.any()):
            return None
        selected = outlet.feeders[chosen.argmax()]
        return (
            None if selected == feeder else Reason(Cause.NOT_SELECTED, selected, outlet.source.name)
        )

    @property
    def _each(self) -> Indexes:
        return np.arange(len(self.rows))

    def _taking_part(self) -> Flags:
        return self._exists & ~self.wires.released[self._table]

    def _for_inlets(self, table: np.ndarray) -> np.ndarray:
        """From a value for each selector, or a whole table, those of `inlets`."""
        values: np.ndarray = np.broadcast_to(table, self._exists.shape).T[self._exists.T]
        return values
