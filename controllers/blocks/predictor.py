"""The Smith predictor: adds to the PV what the model says is still on its way."""

from collections.abc import Sequence

import numpy as np

from controllers.arrays import Floats, Indexes
from controllers.blocks.core.block import Block, Execution, Rack
from controllers.blocks.core.delay_line import DelayLine, strides
from controllers.blocks.core.filter_bank import FilterBank, flush_to_zero
from controllers.blocks.core.outlet import Outlet
from controllers.laws.predictor import SmithPredictor


class Predictor(Block):
    """The model runs in every mode on the output in effect, so it is right when the loop closes.

    It does not see feedforward, whose effect on the PV is to cancel that of a disturbance, nor the
    action of an inverted decoupler, which cancels that of other valves.
    """

    state = "_model", "_line", "_last_input", "_last_forward", "_forward_sum"

    def __init__(self, outlets: Sequence[Outlet], rack: Rack, first: int) -> None:
        super().__init__(outlets, rack, first)
        models = [loop.predictor.compile(self.period) for loop in self.loops if loop.predictor]
        self._gain = np.array([each.static_gain for each in models])
        self._model = FilterBank([each.transient for each in models])
        self._line = DelayLine([each.delay for each in models])
        self._is_share = np.array([outlet.loop and not outlet.loop.out.to for outlet in outlets])
        self._is_decoupled = np.array([outlet.decoupler is not None for outlet in outlets])
        self._any_decoupled = bool(self._is_decoupled.any())
        self._last_input, self._last_forward, self._correction = np.full((3, len(models)), np.nan)
        self._forward_sum = np.zeros(len(models))

    @staticmethod
    def serves(outlet: Outlet) -> bool:
        return bool(outlet.loop and outlet.loop.predictor)

    @staticmethod
    def linear_response(outlet: Outlet) -> SmithPredictor | None:
        return outlet.loop.predictor if outlet.loop else None

    def observe(self) -> None:
        """Before any restart of this tick: how far feedforward has moved the output."""
        wires, rows = self.wires, self.rows
        forward = wires.feedforward[rows] + wires.feedforward_transient[rows]
        forward[wires.restart[rows]] = np.nan
        self._forward_sum += np.nan_to_num(forward - self._last_forward) * (
            wires.override[rows] == 0
        )
        self._last_forward = forward

    def step(self, execution: Execution) -> None:
        wires, rows = self.wires, self.rows
        feedback, last = wires.feedback[rows], self._last_input
        applied = np.where(np.isnan(feedback), wires.output[rows], feedback)
        if self._any_decoupled:
            np.copyto(applied, wires.own_share[rows], where=self._is_decoupled)
        applied -= self._forward_sum
        # The share of a decoupler's loop goes back to 0 with no valve moving.
        rebased = self._is_share & wires.restart[rows] & (wires.output[rows] == 0)
        if np.count_nonzero(at_rest := (np.isnan(last) | rebased) & ~np.isnan(applied)):
            last[at_rest] = applied[at_rest]
            self._model.restart(at_rest)
            self._line.fill(at_rest, self._gain * applied)
        np.copyto(applied, last, where=np.isnan(applied))
        change = np.nan_to_num(applied - last)
        # The output changed in the first period of a gap.
        for periods in 1, *strides(execution.elapsed - 1):
            undelayed = self._gain * applied + self._model.step(change, periods)
            correction, change = undelayed - self._line.step(undelayed, periods), 0 * change
        self._correction = flush_to_zero(correction)
        self._last_input = applied
        wires.measurement[rows] += np.nan_to_num(self._correction)

    def signals(self) -> dict[str, tuple[Indexes, Floats]]:
        return {"predicted_pv": (self.rows, self.wires.pv[self.rows] + self._correction)}
