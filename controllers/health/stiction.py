"""Looks for a sticking valve in a loop's routine data. Neither test needs an oscillation.

A fast process shows the valve itself: the PV rests while the output ramps, and then jumps.
A slow or integrating one smooths that away, and is left to `slip_fit`.
"""

from enum import StrEnum

import numpy as np

from controllers.arrays import Flags, Floats
from controllers.health.signals import moving_means
from controllers.health.slip_fit import fit_slips

# The bounds were set on simulated loops, for 1 to 2 % false alarms.
_CLEAR_EVIDENCE, _SOME_EVIDENCE = 0.38, 0.2
_SHARE_IN_JUMPS = 2.4  # over the square of their number
_LEAST_REST = 0.03  # of the record, over the square of their number
_LEAST_CYCLES = 3
_LEAST_LEVELS = 4


class Stiction(StrEnum):
    LIKELY = "likely"
    UNLIKELY = "unlikely"
    UNDETERMINED = "undetermined"


def judge_stiction(pv: Floats, out: Floats, setpoint: Floats) -> tuple[Stiction, str]:
    """The verdict and its reason, from evenly sampled closed-loop data."""
    error = setpoint - pv
    steady = _away_from_setpoint_steps(setpoint, error)
    pv_moves, out_moves = (np.diff(signal, prepend=signal[0])[steady] for signal in (pv, out))
    error = error[steady]
    if obstacle := _obstacle(pv_moves, out_moves, error):
        return Stiction.UNDETERMINED, obstacle
    # A controller moves its output with the error, so this makes the process gain positive.
    out_moves = out_moves * np.copysign(1, out_moves @ error)

    if jumps := _count_jumps(pv_moves, out_moves):
        return Stiction.LIKELY, f"the PV rests while the output ramps, then jumps ({jumps} times)"
    fit = fit_slips(pv_moves, out_moves, error)
    if fit.slipping > fit.smooth and fit.evidence > _CLEAR_EVIDENCE:
        return Stiction.LIKELY, "the PV moves as if the valve slipped each time the output turns"
    if fit.slipping > fit.smooth and fit.evidence > _SOME_EVIDENCE:
        return Stiction.UNDETERMINED, "there are weak signs of slipping; try a longer record"
    if fit.cycles < _LEAST_CYCLES:
        return Stiction.UNDETERMINED, "the error swings too few times; try a longer record"
    return Stiction.UNLIKELY, "a valve that sticks and slips does not explain how the PV moves"


def _away_from_setpoint_steps(setpoint: Floats, error: Floats) -> Flags:
    """The response to a step would drown all else."""
    is_step = np.abs(np.diff(setpoint, prepend=setpoint[0])) > 1.5 * np.quantile(abs(error), 0.8)
    so_far, wait = np.cumsum(is_step), len(error) // 25
    return np.asarray(so_far == np.concatenate([np.zeros(wait), so_far[:-wait]]))


def _obstacle(pv_moves: Floats, out_moves: Floats, error: Floats) -> str | None:
    if len(error) < 100:
        return "the setpoint steps too often"
    if np.count_nonzero(out_moves) < 0.1 * len(error):
        return "the output hardly moves"
    if not pv_moves.any() or np.ptp(np.cumsum(pv_moves)) < _LEAST_LEVELS * _resolution(pv_moves):
        return "the PV moves by little more than its resolution"
    straight = [np.abs(np.diff(moves)) < 2e-3 * abs(moves[1:]) for moves in (pv_moves, out_moves)]
    if np.mean(straight[0] & straight[1]) > 0.5:
        return "the record is made of straight lines, as a historian's compression leaves it"
    return None


def _resolution(moves: Floats) -> float:
    return float(np.abs(moves[moves != 0]).min())


def _count_jumps(pv_moves: Floats, out_moves: Floats) -> int:
    """The jumps that follow a ramp of the output, if they are much of what the PV does."""
    pv, out, least = np.cumsum(pv_moves), np.cumsum(out_moves), 2.5 * _resolution(pv_moves)
    for size in (2**power for power in range((len(pv) // 20).bit_length())):
        # Eight windows in a row: four at rest, one for the jump, and three at rest again.
        y = _windows(pv, size)
        jump = y[5] - y[3]
        rests = np.maximum(np.ptp(y[:4], axis=0), np.ptp(y[5:], axis=0)) < 0.2 * np.abs(jump)
        if not rests.any():
            continue
        u = _windows(out, size)
        early, late = (u[1] - u[0]) * jump, (u[3] - u[2]) * jump
        ramps = (early > late / 3) & (late > early / 3)
        ramps &= np.abs(u[3] - u[0]) > 0.25 * np.std(u[3] - u[0])
        places = np.flatnonzero(rests & ramps & (np.abs(jump) > least))
        firsts = np.flatnonzero(np.diff(places, prepend=-len(pv)) > 2 * size)
        # Seen through short windows, even a sound loop rests before and after a step in load.
        if len(firsts) >= 2 and len(firsts) ** 2 * size > _LEAST_REST * len(pv):
            in_jumps = np.maximum.reduceat(jump[places] ** 2, firsts).sum()
            share = in_jumps / (jump @ jump / (1.5 * size))
            if share > max(0.05, _SHARE_IN_JUMPS / len(firsts) ** 2):
                return len(firsts)
    return 0


def _windows(signal: Floats, size: int) -> Floats:
    means = moving_means(signal, size)
    return np.array([means[k * size : len(means) - (7 - k) * size] for k in range(8)])
