"""Steps many control laws at once, without a bump and without windup."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.blocks.core.bias import Bias
from controllers.blocks.core.block import Transfer
from controllers.blocks.core.filter_bank import FilterBank, flush_to_zero
from controllers.blocks.core.gain_table import GainTable
from controllers.blocks.core.loop import Action, Loop
from controllers.blocks.core.state import Stateful
from controllers.blocks.core.wires import Wires
from controllers.laws.form import Form


class Proposal(NamedTuple):
    demand: Floats
    steady: Floats
    """The demand without transients, and without this step's integration."""
    change: Floats
    """Of the slow states, under the input `push`."""
    push: Floats
    some_stopped: bool


class LawBank(Stateful):
    """The laws of loops that share a period. See `Form` for the equation of each."""

    state = (
        *("_gains", "_bias", "_slow", "_fast", "_prefilter", "drift"),
        *("_setpoint", "_feedforward", "_error", "_p_input", "_d_input"),
    )

    def __init__(self, loops: Sequence[Loop], wires: Wires, *, decoupled: bool) -> None:
        """`wires` has a row for each loop. Some may be `decoupled` by an inverted decoupler."""
        size = len(loops)
        self._loops, self._wires = loops, wires
        self._sign = np.array([1.0 if loop.action is Action.REVERSE else -1.0 for loop in loops])
        compiled = {(x.law, x.period): None for x in loops}
        form_of = {(law, period): law.compile(period) for law, period in compiled}
        forms = [form_of[loop.law, loop.period] for loop in loops]
        self._slow = FilterBank([form.slow for form in forms])
        self._fast = FilterBank([form.fast for form in forms])
        self._prefilter = FilterBank([form.prefilter for form in forms])
        segments = max((len(loop.schedule.at) - 1 for loop in loops if loop.schedule), default=0)
        self._table = GainTable(size, segments)
        for column, (loop, form) in enumerate(zip(loops, forms, strict=True)):
            self._table.load(column, form.gains, loop.schedule)
        self._gains = self._table.first.copy()
        self._take_constants(np.array([_constants(form) for form in forms]).T.copy())

        self.has_fixed_bias = np.array([loop.bias is not None for loop in loops])
        self._wanted_bias = np.array([loop.bias or 0.0 for loop in loops])
        self._balance = np.array([_balance_per_step(loop) for loop in loops])
        self._any_balance = bool(self._balance.any())
        self._any_feedforward = decoupled or any(loop.feedforward for loop in loops)
        self._any_decoupled = decoupled

        self._bias = Bias(wires.low.copy(), wires.high.copy())
        self._setpoint, self._feedforward = np.zeros((2, size))
        self._error, self._p_input, self._d_input = np.zeros((3, size))
        self.drift = np.zeros(size)
        """What the last step integrated."""

    def load(self, column: int, form: Form) -> None:
        """Change one law. Its next step must be a restart."""
        self._table.load(column, form.gains, self._loops[column].schedule)
        self._gains[:, column] = self._table.first[:, column]
        self._slow.load([column], form.slow)
        self._fast.load([column], form.fast)
        self._prefilter.load([column], form.prefilter)
        self._constants[:, column] = _constants(form)
        self._take_constants(self._constants)

    def take_back(self, which: Flags) -> None:
        """Undo the last integration, as its output did not arrive."""
        self._bias.value -= np.where(which, self.drift, 0.0)

    def error_action(self) -> Floats:
        """The part of each output that would vanish if the PV were at the setpoint."""
        return self._static_gain() * self._error

    def reset(self) -> Floats:
        """What each law would give if the PV were at the setpoint."""
        return self._steady() + self._bias.pending - self.error_action()

    def parts(self) -> Floats:
        """P, I and D. The integral holds the output from which the law started."""
        kp, _, kd = self._gains
        derivative = self._fast.output() + kd * self._fast_static * self._d_input
        parts = [kp * self._p_input, self._bias.value + self._slow.output(), derivative]
        return flush_to_zero(np.array(parts))

    def propose(self, periods: int, transfer: Transfer | None) -> Proposal:
        """The first half of a step of so many periods. The slow states wait for `accept`."""
        wires = self._wires
        setpoint, pv = self._sign * wires.reference, self._sign * wires.measurement
        if some_stopped := transfer is not None:  # no bad value may reach the state of these
            setpoint[wires.stopped] = pv[wires.stopped] = 0.0
            transfer = transfer if transfer.takes_up else None
        if self._table.scheduled:
            self._change_gains(self._table.at(np.where(wires.running, wires.schedule, 0.0)))
        if transfer:
            self._rest(transfer.restart, setpoint, pv)
        if self._any_balance:
            share = 1 - (1 - self._balance) ** periods
            self._bias.value += share * (self._wanted_bias - self._bias.value)

        filtered = setpoint
        if self._prefilter.order:
            filtered = setpoint + self._prefilter.step(setpoint - self._setpoint, periods)
        error = filtered - pv
        p_input, d_input = self._p_weight * filtered - pv, self._d_weight * filtered - pv
        if transfer and transfer.resumes:  # how fast the inputs moved meanwhile is not known
            np.copyto(self._error, error, where=transfer.resume)
            np.copyto(self._d_input, d_input, where=transfer.resume)
        push = self._gains[1] * (error + self._error) / 2
        transient = self._fast.step(self._gains[2] * (d_input - self._d_input), periods)
        if self._any_feedforward:
            transient = transient + wires.feedforward_transient
            self._feedforward = wires.feedforward.copy()
            if self._any_decoupled:
                transient += wires.decoupling_transient
                self._feedforward += wires.decoupling
        self._setpoint, self._error, self._p_input, self._d_input = (
            setpoint,
            error,
            p_input,
            d_input,
        )

        change = self._slow.propose(push, periods)
        if transfer:
            change *= ~(transfer.restart | transfer.hold)
            if np.count_nonzero(transfer.restart & (error != 0)):
                transfer = transfer._replace(output=self._start(transfer))
        steady, transient = self._bias.advance(self._steady(), transient, periods, transfer)
        self.drift = self._slow.output(change)
        demand = flush_to_zero(steady + transient + self.drift)
        return Proposal(demand, steady, change, push, some_stopped)

    def amended(self, proposal: Proposal, demand: Floats) -> Proposal:
        """With what a decoupler has added to its feedforward since."""
        self._feedforward += (added := np.where(self._wires.running, demand - proposal.demand, 0.0))
        return proposal._replace(demand=demand, steady=proposal.steady + added)

    def accept(self, proposal: Proposal) -> Floats:
        """The output that each law asks for, before limits."""
        wires, drift, (demand, steady, change, push, some_stopped) = (
            self._wires,
            self.drift,
            proposal,
        )
        limited = (demand > wires.reach_high) | (demand < wires.reach_low)
        limited |= wires.no_rise | wires.no_fall
        if some_stopped:
            limited &= wires.running
        if np.count_nonzero(limited):
            push *= limited  # a law that is free must not feel its neighbour's limit
            return demand + self._hold_back(change, drift, push, steady, demand - drift, limited)
        self._slow.accept(change)
        return demand

    def shift(self, which: Flags, by: Floats) -> None:
        """Move these outputs for good, and drop what their laws remember of past errors."""
        remembered = self._slow.output()
        self._slow.restart(which, self._gains[1] * self._error)
        self._bias.value += np.where(which, by + remembered - self._slow.output(), 0.0)
        self._bias.pending[which] = 0.0

    def _take_constants(self, constants: Floats) -> None:
        self._constants = constants
        self._p_weight, self._d_weight, self._fast_static = constants[:3]
        self._slow_sign, self._slow_static, self._integrates = constants[3:]
        self._any_fast_static = bool(self._fast_static.any())
        self._tell_sense()

    def _tell_sense(self) -> None:
        ki = self._gains[1]
        pull = np.where(self._integrates * ki, ki * self._slow_sign, self._static_gain())
        self._wires.sense[:] = self._sign * np.sign(pull)

    def _steady(self) -> Floats:
        """The outputs without the transients of derivative and feedforward."""
        steady: Floats = self._bias.value + self._gains[0] * self._p_input
        if self._any_fast_static:
            steady += self._gains[2] * self._fast_static * self._d_input
        slow = self._slow.output()
        steady += self._feedforward + slow if self._any_feedforward else slow
        return steady

    def _static_gain(self) -> Floats:
        """From the error to the output, without integral action."""
        kp, ki, kd = self._gains
        gain: Floats = kp + ki * self._slow_static + kd * self._fast_static
        return gain

    def _start(self, transfer: Transfer) -> Floats:
        """At a limit, the demand lies as far past it as it did, or as it must have.

        Starting from the limit itself, the output would leave it as soon as the error shrinks. With
        nothing known, the output at zero error is taken to lie within the limits.
        """
        output, wires, pull = transfer.output, self._wires, self.error_action()
        reset, low, high, known = wires.reset, wires.low, wires.high, ~np.isnan(wires.reset)
        above = np.maximum(np.where(known, np.minimum(reset, high), low) + pull, high)
        below = np.minimum(np.where(known, np.maximum(reset, low), high) + pull, low)
        start = np.where((output >= high) & (pull > 0), above, output)
        start = np.where((output <= low) & (pull < 0), below, start)
        return np.where(transfer.restart, start, output)

    def _change_gains(self, gains: Floats) -> None:
        """ki and kd act before their filters, so only the static terms need making up for."""
        kp_drop, _, kd_drop = self._gains - gains
        self._bias.value += kp_drop * self._p_input + kd_drop * self._fast_static * self._d_input
        self._gains, sense = gains, self._wires.sense.copy()
        self._tell_sense()
        np.copyto(self._wires.sense, sense, where=self._wires.stopped & ~self._wires.restart)

    def _rest(self, which: Flags, setpoint: Floats, pv: Floats) -> None:
        self._bias.clear(which)
        np.copyto(self._setpoint, setpoint, where=which)
        np.copyto(self._d_input, self._d_weight * setpoint - pv, where=which)
        np.copyto(self._error, setpoint - pv, where=which)
        self._slow.restart(which, self._gains[1] * (setpoint - pv))
        self._fast.restart(which)
        self._prefilter.restart(which)

    def _hold_back(
        self,
        change: Floats,
        drift: Floats,
        push: Floats,
        steady: Floats,
        before: Floats,
        limited: Flags,
    ) -> Floats:
        """Anti-windup: advance the slow states only as far as the outputs can follow.

        All slow states of a law stop together. Were only their input cut, the memory of a
        fractional integral would go on changing for as long as the limit lasts.

        Returns the correction to the demand.
        """
        wires, rising = self._wires, drift > 0
        free = np.where(rising, wires.reach_high, wires.reach_low) - before
        moving = limited & (drift != 0)
        share = np.divide(free, drift, out=np.ones_like(drift), where=moving).clip(0.0, 1.0)
        refused = np.where(rising, wires.no_rise, wires.no_fall) & moving
        kept = refused & wires.holds_when_blocked & (wires.override == 0)
        to_keep = np.divide(wires.output - before, drift, out=np.zeros_like(drift), where=kept)
        np.copyto(share, np.minimum(share, to_keep.clip(0.0)), where=refused)
        self._slow.accept(change * share)
        self.drift = drift * share

        pull = self._integrates * push * self._slow_sign
        # An integral of order above 1 has momentum, which would press on after the error turned.
        if np.count_nonzero(turned := (share < 1) & (drift * pull < 0)):
            self._bias.value += np.where(turned, self._slow.output(), 0.0)
            self._slow.restart(turned)
        # Nor may anything else hold the output past its limit once the error has turned.
        over = np.maximum(np.minimum(steady, before) - wires.high, 0.0) * (pull < 0)
        under = np.maximum(wires.low - np.maximum(steady, before), 0.0) * (pull > 0)
        self._bias.value += under - over
        # A demand past the limit stays there, which is how the caller learns of the limit.
        correction: Floats = under - over - (drift - self.drift) * refused
        return correction


def _constants(form: Form) -> tuple[float, ...]:
    slow = form.slow
    integral = float(np.sign(slow.taps @ slow.gain)), float(slow.taps @ slow.rest), form.integrates
    return *form.setpoint_weights, form.fast_static, *integral


def _balance_per_step(loop: Loop) -> float:
    if loop.bias is None:
        return 0.0
    return -math.expm1(-loop.period / max(loop.balance_time, loop.period))
