"""The ports through which blocks exchange values, statuses and back-calculations."""

from collections.abc import Sequence
from typing import Any, get_type_hints

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.loop import Limits
from controllers.blocks.core.state import Stateful
from controllers.blocks.core.status import Drive


class _Ports:
    """Each port is an array with one entry a row. A row is an `Outlet`. NaN stands for "none"."""

    # Values from the devices. A bad one is NaN.
    pv: Floats
    measurement: Floats
    """The PV, as the blocks before the law have left it."""
    setpoint_at_pv: Floats
    """The setpoint that would leave no error."""
    schedule: Floats
    remote_setpoint: Floats
    readback: Floats

    # Values, downstream.
    setpoint: Floats
    """As the operator, a tag or an outer loop wants it."""
    working_setpoint: Floats
    """After limits and ramp. It follows the PV while the law has no state."""
    scale: Floats
    """PV units for each unit of the setpoint: 1, but for a ratio."""
    reference_low: Floats
    """The limits of a ratio's product."""
    reference_high: Floats
    reference: Floats
    """The working setpoint in PV units, as the blocks before the law have left it."""
    feedforward: Floats
    """Its static action on the output."""
    feedforward_transient: Floats
    decoupling: Floats
    """The static action of an inverted decoupler on the output."""
    decoupling_transient: Floats
    demand: Floats
    """What the row's block asks of its output block."""
    error_action: Floats
    """The part of the demand that would vanish with the error."""
    manual: Floats
    """Where the operator wants the output, until it is there."""
    output: Floats
    """The last output; while an actuator is not written, its read-back."""
    sent: Floats
    """The output of this tick, if there is one."""
    written: Floats
    """What goes to the device for it; and after the write, what the device took."""

    # Back-calculation, upstream.
    low: Floats
    high: Floats
    reach_low: Floats
    """Where the output can go in this step, at its rate limit."""
    reach_high: Floats
    held: Floats
    """The last output that was taken. NaN if the row must start from what it drives."""
    started_from: Floats
    """Where the output was when its block last took it up, or will be if it does so now."""
    feedback: Floats
    """The value in effect further downstream, where that need not be the output."""
    own_share: Floats
    """The value that was in effect, less the action of an inverted decoupler."""
    override: Floats
    """1 if a selector has chosen a lower output than this one, -1 if a higher one, else 0."""
    sense: Floats
    """Which way a higher reference moves the output in the end: 1, -1 or 0."""
    reset: Floats
    """For a restart: what the law before it would have given at zero error."""
    missed: Floats
    """The periods that an interruption has lasted."""
    drive: Floats

    # Status. The first eight are the exceptions to simply going on, in the order of `_GROUPS`.
    doubted: Flags
    """Something may have moved the actuator, and no read-back has shown yet whether it did."""
    move_waits: Flags
    """The operator's move must wait until the blocks downstream have started."""
    stopped: Flags
    restart: Flags
    """The block must start afresh from `output` at its next step."""
    resume: Flags
    """Its next step is the first after an interruption."""
    parked: Flags
    """In manual, and not written, since any write would move the actuator."""
    resumed: Flags
    relaying: Flags
    running: Flags
    idle: Flags
    released: Flags
    by_operator: Flags
    falling_back: Flags
    ran: Flags
    """The block has run, and nothing has made its state and its setpoint's ramp void since."""
    in_cascade: Flags
    holds_when_blocked: Flags
    """With `no_rise`, its law may integrate as far as keeps the output where it is."""
    moved: Flags
    """An operator is moving an output that feeds this one."""
    found_elsewhere: Flags
    """An actuator that it moves is not where it was left."""
    command_unknown: Flags
    """It started from a position, and no value is known to keep the actuator there."""
    standing_by: Flags
    denied: Flags
    write_failed: Flags
    not_followed: Flags
    not_echoed: Flags
    """Its tag does not read back what is written to it."""
    stuck: Flags
    """It has started over for an actuator that still does not read back what is written."""
    taken_up: Flags
    """It has started from a value that it found. Its inverted decoupler takes this down."""
    queued: Flags
    """Earlier outputs are on their way through an input delay."""
    overflow: Flags
    at_high: Flags
    at_low: Flags
    no_rise: Flags
    """Whatever the output drives is at a limit of its own."""
    no_fall: Flags
    setpoint_high: Flags
    setpoint_low: Flags


_NUMBERS, _FLAGS = (
    [name for name, hint in get_type_hints(_Ports).items() if hint == kind]
    for kind in (Floats, Flags)
)
_GROUPS = {"unsettled": slice(0, 6), "transferring": slice(2, 8)}
_ZERO_AT_FIRST = (
    "feedforward",
    "feedforward_transient",
    "decoupling",
    "decoupling_transient",
    "error_action",
    "override",
    "sense",
    "missed",
)
_DRIVES = {
    "running": [Drive.RUN, Drive.RELAY],
    "stopped": [Drive.IDLE, Drive.PAUSE, Drive.RETRY, Drive.HOLD, Drive.FALL_BACK],
    "relaying": [Drive.RELAY],
    "idle": [Drive.IDLE, Drive.PAUSE],
    "released": [Drive.IDLE],
    "by_operator": [Drive.HOLD],
    "falling_back": [Drive.FALL_BACK],
}
_IS_DRIVE = {flag: np.isin(range(max(Drive) + 1), drives) for flag, drives in _DRIVES.items()}


class Wires(_Ports, Stateful):
    """The ports are views of two tables, so they are changed in place and never rebound."""

    state = "numbers", "flags"

    inputs: Floats
    """The six ports that come from the devices."""
    unsettled: Flags
    """If any of these is set, a row may not go on from its last output."""
    transferring: Flags
    """If any of these is set, a block may not simply go on."""

    def __init__(self, limits: Sequence[Limits]) -> None:
        size = len(limits)
        numbers, flags = np.full((len(_NUMBERS), size), np.nan), np.zeros((len(_FLAGS), size), bool)
        self.__setstate__((numbers, flags, slice(None)))
        for name in _ZERO_AT_FIRST:
            getattr(self, name).fill(0.0)
        self.low[:] = self.reach_low[:] = [each.low for each in limits]
        self.high[:] = self.reach_high[:] = [each.high for each in limits]
        self.scale.fill(1.0)
        self.restart.fill(True)
        self.taken_up.fill(True)
        self.set_drive(np.arange(size), np.full(size, Drive.IDLE.value))

    def part(self, span: slice) -> "Wires":
        """The same ports, for some neighbouring rows."""
        part = object.__new__(Wires)
        part.__setstate__((self.numbers, self.flags, span))
        return part

    def set_drive(self, rows: Indexes, drives: Indexes) -> None:
        self.doubted[rows[drives != self.drive[rows]]] = True
        self.drive[rows] = drives
        for flag, is_drive in _IS_DRIVE.items():
            getattr(self, flag)[rows] = is_drive[drives]

    def forget(self, rows: Flags | Indexes) -> None:
        """These blocks have no state to go on with."""
        self.ran[rows], self.restart[rows] = False, True

    def slewing(self, rows: Indexes | int) -> tuple[Flags, Flags]:
        """The outputs that their rate limit has kept from rising further, and from falling."""
        return (
            self.at_high[rows] & (self.output[rows] < self.high[rows]),
            self.at_low[rows] & (self.output[rows] > self.low[rows]),
        )

    def __getstate__(self) -> tuple[Floats, Flags, slice]:
        return self.numbers, self.flags, self._span  # a pickle would make copies of the views

    def __setstate__(self, tables: tuple[Any, Any, slice]) -> None:
        self.numbers, self.flags, self._span = numbers, flags, span = tables
        self.inputs = numbers[:6, span]
        vars(self).update(zip(_NUMBERS + _FLAGS, [*numbers[:, span], *flags[:, span]], strict=True))
        vars(self).update({name: flags[group, span] for name, group in _GROUPS.items()})
