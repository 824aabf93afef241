"""Steps many control laws at once, without a bump and without windup."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.laws.form import Law, transient_of
from controllers.laws.sections import Filter
from controllers.models.rational import Rational
from controllers.runtime.carry import Carry
from controllers.runtime.filter_bank import FilterBank, without_dust
from controllers.runtime.gain_table import GainTable
from controllers.runtime.loop import Action, Feedforward, Loop

_LONGEST_CATCH_UP = 100  # periods
_MEMORIES = (
    *("_gains", "_bias", "_setpoint", "_feedforward", "_error", "_p_input", "_d_input"),
    *("_owed", "_catching_up"),
)
_FILTERS = "_slow", "_fast", "_prefilter", "_shaper"


class Inputs(NamedTuple):
    """One finite value for each law."""

    setpoint: Floats
    pv: Floats
    feedforward: Floats
    schedule: Floats


class Room(NamedTuple):
    """Where each output can go in this step."""

    low: Floats
    high: Floats
    no_rise: Flags
    """Whatever the output drives is at a limit of its own."""
    no_fall: Flags


class Transfer(NamedTuple):
    """The laws that take up an output in this step, and so may not step it."""

    output: Floats
    restart: Flags
    """These have no state. They take their inputs for long-standing."""
    reset: Floats
    """What each gave at zero error before its restart, or NaN."""
    resume: Flags
    """These go on after an interruption, and catch up over the `missed` periods to come."""
    missed: Floats
    hold: Flags
    """Those of them that do not integrate yet either."""

    @property
    def resumes(self) -> bool:
        return bool(np.count_nonzero(self.resume))


class LawBank:
    """The laws of loops that share a period. See `Form` for the equation of each."""

    def __init__(self, loops: Sequence[Loop]) -> None:
        size = len(loops)
        self._loops = loops
        self._sign = np.array([1.0 if loop.action is Action.REVERSE else -1.0 for loop in loops])
        self._low = np.array([loop.out.limits.low for loop in loops])
        self._high = np.array([loop.out.limits.high for loop in loops])
        segments = max((len(loop.schedule.at) - 1 for loop in loops if loop.schedule), default=0)
        self._table = GainTable(size, segments)
        self._slow, self._fast, self._prefilter, self._shaper = (FilterBank(size) for _ in range(4))
        self._p_weight, self._d_weight, self._fast_static = np.zeros((3, size))
        self._slow_sign, self._slow_static, self._feedforward_gain = np.zeros((3, size))
        self._integrates = np.zeros(size, dtype=bool)
        self._wanted_bias = np.array([loop.bias or 0.0 for loop in loops])
        self._balance = np.array([_balance_per_step(loop) for loop in loops])
        self._any_balance = bool(self._balance.any())

        self._gains = np.zeros((3, size))
        self._bias, self._setpoint, self._feedforward = np.zeros((3, size))
        self._error, self._p_input, self._d_input = np.zeros((3, size))
        self._owed, self._catching_up, self._drift = np.zeros((3, size))
        """The action missed in an interruption, the periods left to add it, the last integral."""
        self._any_owed = False
        for column, loop in enumerate(loops):
            self.load(column, loop.law)
            if loop.feedforward:
                self._feedforward_gain[column] = loop.feedforward.gain
                self._shaper.load(column, feedforward_filter(loop.feedforward, loop.period))

    def load(self, column: int, law: Law) -> None:
        """Change one law. Its next step must be a restart."""
        loop = self._loops[column]
        form = law.compile(loop.period)
        self._table.load(column, form.gains, loop.schedule)
        self._gains[:, column] = self._table.first[:, column]
        self._slow.load(column, form.slow)
        self._fast.load(column, form.fast)
        self._prefilter.load(column, form.prefilter)
        self._p_weight[column], self._d_weight[column] = form.setpoint_weights
        self._fast_static[column] = form.fast_static
        self._slow_sign[column] = np.sign(form.slow.taps @ form.slow.gain)
        self._slow_static[column] = form.slow.taps @ form.slow.rest
        self._integrates[column] = form.integrates

    def take_over(self, old: "LawBank", carry: Carry) -> None:
        carry(self, old, *_MEMORIES, "_drift")
        for filters in _FILTERS:
            getattr(self, filters).take_over(getattr(old, filters), carry)
        self._any_owed |= old._any_owed

    @contextmanager
    def frozen(self, columns: Indexes) -> Iterator[None]:
        """These laws come out of the steps taken meanwhile as they went in."""

        def states() -> list[Floats]:
            memories = [getattr(self, name) for name in _MEMORIES]
            return memories + [getattr(self, name).state for name in _FILTERS]

        saved = [state[..., columns] for state in states()]
        yield
        for state, before in zip(states(), saved, strict=True):
            state[..., columns] = before
        self._drift[columns] = 0.0
        self._any_owed = bool(self._owed.any())

    def take_back(self, which: Flags) -> None:
        """Undo the last integration, as its output did not arrive."""
        self._bias -= np.where(which, self._drift, 0.0)

    def reset(self) -> Floats:
        """What each law would give if the PV were at the setpoint."""
        reset: Floats = self._steady() + self._owed - self._static_gain() * self._error
        return reset

    def parts(self) -> Floats:
        """P, I and D. The integral holds the output from which the law started."""
        kp, _, kd = self._gains
        derivative = self._fast.output() + kd * self._fast_static * self._d_input
        parts = [kp * self._p_input, self._bias + self._slow.output(), derivative]
        return without_dust(np.array(parts))

    def direction(self) -> Floats:
        """Which way a higher setpoint moves each output in the end: 1, -1 or 0."""
        ki = self._gains[1]
        pull = np.where(self._integrates & (ki != 0), ki * self._slow_sign, self._static_gain())
        direction: Floats = self._sign * np.sign(pull)
        return direction

    def step(self, inputs: Inputs, room: Room, periods: int, transfer: Transfer | None) -> Floats:
        """The output that each law asks for after so many periods, before limits."""
        setpoint, pv = self._sign * inputs.setpoint, self._sign * inputs.pv
        if self._table.scheduled:
            self._change_gains(self._table.at(inputs.schedule))
        if transfer:
            self._rest(transfer.restart, setpoint, pv, inputs.feedforward)
        if self._any_balance:
            self._bias += (1 - (1 - self._balance) ** periods) * (self._wanted_bias - self._bias)

        _, ki, kd = self._gains
        filtered = setpoint + self._prefilter.step(setpoint - self._setpoint, periods)
        error = filtered - pv
        p_input, d_input = self._p_weight * filtered - pv, self._d_weight * filtered - pv
        if transfer and transfer.resumes:  # how fast the inputs moved meanwhile is not known
            np.copyto(self._error, error, where=transfer.resume)
            np.copyto(self._d_input, d_input, where=transfer.resume)
            np.copyto(self._feedforward, inputs.feedforward, where=transfer.resume)
        push = ki * (error + self._error) / 2
        transient = self._fast.step(kd * (d_input - self._d_input), periods)
        transient += self._shaper.step(inputs.feedforward - self._feedforward, periods)
        self._setpoint, self._feedforward = setpoint, inputs.feedforward.copy()
        self._error, self._p_input, self._d_input = error, p_input, d_input

        steady, change = self._steady(), self._slow.propose(push, periods)
        payment = self._catch_up(periods, transfer) if self._any_owed else None
        if transfer:
            steady, transient = self._take_up(transfer, steady, transient)
            change *= ~(transfer.restart | transfer.hold)
        if payment is not None:
            self._bias += payment
            steady += payment
        self._drift = drift = self._slow.output(change)
        demand = without_dust(steady + transient + drift)
        limited = (demand > room.high) | (demand < room.low) | room.no_rise | room.no_fall
        if np.count_nonzero(limited):
            push *= limited  # a law that is free must not feel its neighbour's limit
            return demand + self._hold_back(change, drift, push, steady, demand - drift, room)
        self._slow.accept(change)
        return demand

    def _steady(self) -> Floats:
        """The outputs without the transients of derivative and feedforward."""
        kp, _, kd = self._gains
        steady: Floats = self._bias + kp * self._p_input + kd * self._fast_static * self._d_input
        steady += self._feedforward_gain * self._feedforward + self._slow.output()
        return steady

    def _static_gain(self) -> Floats:
        """From the error to the output, without integral action."""
        kp, ki, kd = self._gains
        gain: Floats = kp + ki * self._slow_static + kd * self._fast_static
        return gain

    def _take_up(
        self, transfer: Transfer, steady: Floats, transient: Floats | float
    ) -> tuple[Floats, Floats]:
        """Shift the biases so that no output steps. Returns the new steady and transient parts."""
        output, asked, shifted = transfer.output, steady + transient, transfer.restart
        if np.count_nonzero(shifted & (self._error != 0)):
            output = np.where(shifted, self._start(transfer), output)
        if transfer.resumes:
            within = np.minimum(np.maximum(asked, self._low), self._high)
            steps = transfer.resume & (within != output)
            self._owed += np.where(steps, asked - output, 0.0)
            periods = np.minimum(np.maximum(transfer.missed, self._catching_up), _LONGEST_CATCH_UP)
            np.copyto(self._catching_up, periods, where=steps)
            shifted, self._any_owed = shifted | steps, True
        self._bias += np.where(shifted, output - asked, 0.0)
        # The output is given whole, so that no rounding error moves it.
        return np.where(shifted, output, steady), np.where(shifted, 0.0, transient)

    def _start(self, transfer: Transfer) -> Floats:
        """At a limit, the demand lies as far past it as it did, or as it must have.

        Starting from the limit itself, the output would leave it as soon as the error shrinks. With
        nothing known, the output at zero error is taken to lie within the limits.
        """
        output, reset, low, high = transfer.output, transfer.reset, self._low, self._high
        pull, known = self._static_gain() * self._error, ~np.isnan(reset)
        above = np.maximum(np.where(known, np.minimum(reset, high), low) + pull, high)
        below = np.minimum(np.where(known, np.maximum(reset, low), high) + pull, low)
        start = np.where((output >= high) & (pull > 0), above, output)
        return np.where((output <= low) & (pull < 0), below, start)

    def _catch_up(self, periods: int, transfer: Transfer | None) -> Floats:
        """Take this step's even share of what is owed."""
        due = np.where(transfer.hold, 0, periods) if transfer else periods
        payment: Floats = self._owed * np.minimum(due / np.maximum(self._catching_up, 1.0), 1.0)
        self._owed -= payment
        self._catching_up = np.maximum(self._catching_up - due, 0.0)
        self._any_owed = bool(self._owed.any())
        return payment

    def _change_gains(self, gains: Floats) -> None:
        """ki and kd act before their filters, so only the static terms need making up for."""
        kp_drop, _, kd_drop = self._gains - gains
        self._bias += kp_drop * self._p_input + kd_drop * self._fast_static * self._d_input
        self._gains = gains

    def _rest(self, which: Flags, setpoint: Floats, pv: Floats, feedforward: Floats) -> None:
        for memory, value in (
            (self._bias, 0.0),
            (self._owed, 0.0),
            (self._catching_up, 0.0),
            (self._setpoint, setpoint),
            (self._feedforward, feedforward),
            (self._d_input, self._d_weight * setpoint - pv),
            (self._error, setpoint - pv),
        ):
            np.copyto(memory, value, where=which)
        self._slow.restart(which, self._gains[1] * (setpoint - pv))
        for transients in (self._fast, self._prefilter, self._shaper):
            transients.restart(which)

    def _hold_back(
        self,
        change: Floats,
        drift: Floats,
        push: Floats,
        steady: Floats,
        before: Floats,
        room: Room,
    ) -> Floats:
        """Anti-windup: advance the slow states only as far as the outputs can follow.

        All slow states of a law stop together. Were only their input cut, the memory of a
        fractional integral would go on changing for as long as the limit lasts.

        Returns the correction to the demand.
        """
        rising = drift > 0
        free = np.where(rising, room.high, room.low) - before
        share = np.divide(free, drift, out=np.ones_like(drift), where=drift != 0).clip(0.0, 1.0)
        refused = np.where(rising, room.no_rise, room.no_fall) & (drift != 0)
        share[refused] = 0.0
        self._slow.accept(change * share)
        self._drift = drift * share

        pull = np.where(self._integrates, push * self._slow_sign, 0.0)
        # An integral of order above 1 has momentum, which would press on after the error turned.
        if (turned := (share < 1) & (drift * pull < 0)).any():
            self._bias += np.where(turned, self._slow.output(), 0.0)
            self._slow.restart(turned)
        # Nor may anything else hold the output past its limit once the error has turned.
        over = np.maximum(np.minimum(steady, before) - self._high, 0.0) * (pull < 0)
        under = np.maximum(self._low - np.maximum(steady, before), 0.0) * (pull > 0)
        self._bias += under - over
        # A demand past the limit stays there, which is how the caller learns of the limit.
        correction: Floats = under - over - drift * refused
        return correction


def feedforward_filter(feedforward: Feedforward, period: float) -> Filter:
    shape = Rational.from_polynomials([feedforward.lead, 1], [feedforward.lag, 1])
    if len(shape.zeros) > len(shape.poles):
        raise ValueError("a feedforward with a lead needs a lag")
    return transient_of(shape * Rational(gain=feedforward.gain), period)


def _balance_per_step(loop: Loop) -> float:
    if loop.bias is None:
        return 0.0
    return -math.expm1(-loop.period / max(loop.balance_time, loop.period))
