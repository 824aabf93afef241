"""Time proportioning: the output is the percentage of the time for which a bit is on."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Flags, Floats, Indexes
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.outlet import Outlet
from controllers.laws.elements import Delay

_FULL = 100.0
_ROUNDING = 1e-9
_LEAST_SAMPLES = 3


class PulseBlock(Block):
    """One pulse a cycle. On-time that is too short for a pulse is carried into the next cycle.

    To the rest of the output block it stands for an actuator that reads back its percentage. A
    bit cannot hold a percentage, so it is switched off whenever the output stops being written.
    """

    belongs_to_actuator = True
    state = (
        *("_phase", "_owed", "_is_on", "_lasted", "_has_pulsed", "_offered"),
        *("_may_be_on", "_order", "_ignored", "_seen_on", "_seen", "_measured", "_was_idle"),
        "_unchanged_for",
        "_bit",
    )

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        outputs, size = [outlet.out for outlet in outlets], len(outlets)
        pulses = [out.pulse for out in outputs if out.pulse]
        self._cycle = np.array([pulse.cycle for pulse in pulses], dtype=float)
        periods = np.ceil(np.array([pulse.shortest for pulse in pulses]) / self.period - _ROUNDING)
        self._shortest = (np.maximum(periods, 1) - _ROUNDING) * self.period
        delays = [x.echo_delay if np.isfinite(x.echo_tolerance) else np.inf for x in outputs]
        self._patience = np.maximum(delays, _LEAST_SAMPLES * self.period) - _ROUNDING

        self._phase, self._owed, self._lasted = np.full((3, size), [[np.nan], [0.0], [np.inf]])
        """Seconds: into the cycle, of on-time not yet given, and since the last switching."""
        self._is_on, self._has_pulsed, self._may_be_on, self._is_shut = np.zeros((4, size), bool)
        self._bit, self._order = np.full((2, size), np.nan)
        """What the bit reads, and the last value for it that the device took."""
        self._offered = np.full(size, np.nan)
        self._ignored = np.zeros((2, size))
        """For how long it has not gone off when told to, and not on."""
        self._seen_on, self._seen, self._measured = np.zeros((3, size))
        """Its on-time in this cycle, the time so far, and the percentage of the last cycle."""
        self._unchanged_for = np.zeros(size)
        self._grants = rack.slots_of(out.handshake.granted for out in outputs)
        self._was_idle = np.zeros(size, bool)
        """As of its last step: after a reload, the wires first show the file's mode."""

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return outlet.out.pulse is not None

    @staticmethod
    def linear_response(outlet: Outlet) -> Delay | None:
        return Delay(outlet.out.pulse.cycle / 2) if outlet.out.pulse else None

    def observe(self) -> None:
        wires, rows = self.wires, self.rows
        taken, read = wires.written[rows], wires.readback[rows]
        self._unchanged_for *= (bit := np.sign(abs(read))) == self._bit
        self._bit = bit
        np.copyto(self._order, taken, where=taken == taken)
        self._may_be_on &= taken != 0
        wires.written[rows] = written = wires.sent[rows] + 0 * taken
        others = self._was_idle | self._is_theirs()
        held = np.where(others, np.nan, np.where(np.isnan(written), wires.held[rows], written))
        wires.readback[rows] = np.where(np.isnan(held), self._measured + 0 * read, held)

    def step(self, execution: Execution) -> None:
        wires, rows, seconds = self.wires, self.rows, execution.elapsed * self.period
        is_theirs = self._is_theirs()
        others, parked = wires.released[rows] | is_theirs, wires.parked[rows]
        self._was_idle = others | parked
        self._watch(seconds, others)
        ending = parked | (wires.released[rows] & ~is_theirs & ~np.isnan(self._offered))
        self._measured[ending] = self._seen_on[ending] = 0.0  # it is switched off below
        duty = np.where(self._is_shut, np.nan, np.clip(wires.sent[rows] / _FULL, 0.0, 1.0))
        self._modulate(duty, seconds, seconds - execution.periods * self.period)
        self._may_be_on &= ~is_theirs
        self._may_be_on |= self._is_on
        # Unless it is someone else's, even a bit that an earlier run left on.
        goes_off = self._may_be_on | (
            ~(others | wires.denied[rows] | self._is_shut) & (self._bit == 1)
        )
        wires.written[rows] = np.where(np.isnan(duty) & ~goes_off, np.nan, self._is_on)

    def shut_down(self, rows: Flags, writes: Floats) -> None:
        self._is_shut |= (ends := rows[self.rows])
        writes[self.rows[ends & self._may_be_on & ~self._is_theirs()]] = 0.0

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        return {"pulse_on": (self.rows, self._bit.copy())}

    def _is_theirs(self) -> Flags:
        """Another gateway has it, or the DCS. A grant that cannot be read is not withdrawn."""
        withdrawn: Flags = (self._grants >= 0) & (self.inputs[self._grants] == 0)
        return withdrawn | self.wires.standing_by[self.rows]

    def _modulate(self, duty: Floats, seconds: float, paused: float) -> None:
        """Account for the time that has passed, and choose the bit for the next period."""
        self._phase = np.fmax(self._phase + seconds, 0.0)  # the first cycle begins now
        self._lasted += seconds
        self._owed += (np.nan_to_num(self._offered) - self._is_on) * (seconds - paused)
        # The cycle and its account run on through a fault, or each return would bring a new pulse.
        self._has_pulsed &= (self._phase < self._cycle - _ROUNDING) & ~np.isnan(duty)
        self._phase = np.maximum((self._phase + _ROUNDING) % self._cycle - _ROUNDING, 0.0)
        at_end = (duty == 0) | (duty == 1)
        self._owed = np.where(at_end, 0.0, self._owed.clip(-self._cycle, self._cycle))

        left = self._cycle - self._phase
        due = self._owed + duty * left + _ROUNDING
        begins = ~self._has_pulsed & (due >= self._shortest)
        # A pause too short to make is left out, and made up for later.
        goes_on = (due >= self.period / 2) | ((left < self._shortest) & (duty > 0))
        wanted = np.where(self._is_on, goes_on, begins) | (duty == 1)
        is_on = np.where(self._lasted < self._shortest, self._is_on, wanted) & ~np.isnan(duty)
        self._lasted[is_on != self._is_on] = 0.0
        self._has_pulsed |= is_on
        self._is_on, self._offered = is_on, duty

    def _watch(self, seconds: float, others: Flags) -> None:
        """Measure the bit's percentage, and notice if it does not do as it is told."""
        wires, rows, levels = self.wires, self.rows, np.array([[0.0], [1.0]])
        good, span = ~np.isnan(self._bit), min(seconds, self.period)
        self._seen_on += span * (self._bit == 1)
        self._seen += span * good
        if np.count_nonzero(whole := self._seen >= self._cycle - _ROUNDING):
            # Rounded, or a percentage at a limit would lie just beside it.
            self._measured[whole] = (_FULL * self._seen_on[whole] / self._seen[whole]).round(9)
            self._seen_on[whole] = self._seen[whole] = 0.0
        self._unchanged_for += span * good
        np.copyto(self._measured, _FULL * self._bit, where=self._unchanged_for > self._cycle)

        self._order[others] = np.nan
        self._ignored += span * (good & (self._order == levels))
        self._ignored[(self._bit == levels) | others] = 0.0
        wires.not_followed[rows] = (self._ignored >= self._patience).any(axis=0)
