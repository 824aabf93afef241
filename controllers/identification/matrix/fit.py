"""A matrix of process models from a test in which several inputs move."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.arrays import Floats
from controllers.identification.fit import (
    LEAST_SAMPLES,
    POOR_FIT,
    InputNeverMovesError,
    structures_for,
)
from controllers.identification.matrix.elements import ElementFit, elements_of
from controllers.identification.matrix.likeness import Likeness, listed
from controllers.identification.matrix.misfit import is_clean, is_misfit
from controllers.identification.matrix.row import Moves, Row, RowFit
from controllers.identification.matrix.search import fit_row
from controllers.identification.spikes import without_spikes
from controllers.models.matrix import MAX_SIGNALS, ProcessMatrix

_MOST_ROWS = 50_000
# A zero is marked when the noise could hide this share of the effects around it.
_HIDDEN_SHARE = 0.15
_CAUSES_OF_MISFIT = (
    "look for a nonlinear valve, a clipped transmitter, an upset, an unsteady start, "
    "or a response of another kind"
)


@dataclass(frozen=True)
class MatrixIdentification:
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    elements: tuple[tuple[ElementFit, ...], ...]
    """A row for each output, with an element for each input."""
    fit_percent: tuple[float, ...]
    """For each output, 100·(1 - ‖y - ŷ‖/‖y - mean y‖)."""
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    """What had to be assumed, or left out."""
    simulated: Floats = field(repr=False, compare=False)
    """A row for each output, at the record's times; NaN where the record has no good sample."""

    @property
    def model(self) -> ProcessMatrix:
        return ProcessMatrix([[each.model for each in row] for row in self.elements])


def identify_matrix(
    time: ArrayLike,
    inputs: Mapping[str, ArrayLike],
    outputs: Mapping[str, ArrayLike],
    kind: str | None = None,
    *,
    order: int | None = None,
    zeros: int | None = None,
    inputs_before: Mapping[str, float] | None = None,
) -> MatrixIdentification:
    """Fit y_i = c_i + Σ_j G_ij(s)·u_j, by least squares on each simulated output.

    It is the output-error method (Ljung, System Identification, 1999). Each element has its own
    dead time, and is of the simplest kind that the noise allows, or zero.

    `time` rises, evenly or not. `inputs` and `outputs` each hold up to 8 signals by name. Inputs
    hold between samples, and NaN marks a bad sample. The process is taken to be at rest at the
    start, with each input at its level in `inputs_before` or else at its first value. `kind`,
    `order` and `zeros` are as for `identify`, and apply to all elements. Raises ValueError, also
    if an input never moves or if inputs move too much alike to be told apart.

    >>> time = np.arange(300.0)
    >>> def lag(start, seconds):
    ...     return 1 - np.exp(-np.maximum(time - start, 0) / seconds)
    >>> found = identify_matrix(
    ...     time,
    ...     {"fuel": time >= 10, "air": time >= 150},
    ...     {"heat": 2 * lag(12.5, 15) - lag(157, 20), "oxygen": 3 * lag(151, 5)},
    ... )
    >>> for row in found.model.texts(3):
    ...     print(row)
    ['2*exp(-2.5*s)/(15*s+1)', '-1*exp(-7*s)/(20*s+1)']
    ['0', '3*exp(-1*s)/(5*s+1)']
    """
    structures = structures_for(kind, order, zeros)
    time = np.asarray(time, dtype=float)
    u, y = _signals(time, inputs, "inputs"), _signals(time, outputs, "outputs")
    if both := next((name for name in inputs if name in outputs), None):
        raise ValueError(f"{both} is both an input and an output")
    before = inputs_before or {}
    if stranger := next((name for name in before if name not in inputs), None):
        raise ValueError(f"a level before the record is given for {stranger}, which is no input")
    signals, spikes = without_spikes(
        time, dict(zip(inputs, u, strict=True)), dict(zip(outputs, y, strict=True))
    )
    u, y = (np.array([signals[name] for name in names]) for names in (inputs, outputs))
    good = np.isfinite(y) & np.isfinite(u).all(axis=0)
    for name, values, rows in zip(outputs, y, good, strict=True):
        _check_output(name, values[rows], len(inputs))
    end = time[good.any(axis=0)][-1]
    moves = [_moves(x, time, each, before.get(x), end) for x, each in zip(inputs, u, strict=True)]

    names = tuple(inputs)
    likeness = Likeness(names, moves, time)
    moves = likeness.with_dead_times_bounded()

    once = [j for j, each in enumerate(moves) if each.is_one_step(end - time[0])]

    elements, misfits, simulated = [], [], np.full(y.shape, np.nan)
    for i, (name, rows) in enumerate(zip(outputs, good, strict=True)):
        row = Row(moves, time[rows], y[i, rows])
        fit = fit_row(row.averaged(len(row.time) // _MOST_ROWS), structures)
        elements.append(_doubted_for_misfit(fit, once))
        if is_misfit(fit):
            misfits.append(f"the residual of {name} is not noise: {_CAUSES_OF_MISFIT}")
        whole = Row(moves, row.time, row.measured, parts=fit.row.parts)
        simulated[i, rows] = row.measured - fit.on(whole).unexplained
    if not any(each.model for row in elements for each in row):
        advice = "make larger moves" if len(structures) > 1 else "try another kind, or larger moves"
        raise ValueError(f"no output responds to any input beyond its noise; {advice}")
    spreads = [np.linalg.norm(x[rows] - x[rows].mean()) for x, rows in zip(y, good, strict=True)]
    percents = 100 * (1 - np.sqrt(np.nansum((y - simulated) ** 2, axis=1)) / spreads)

    _doubt_zeros(elements, moves)
    alike, notes = likeness.judge(elements)
    if once:
        notes.append(
            f"{listed([names[j] for j in once])} moved only once, so an upset after a step cannot "
            "be told from its effect; a step back would show it"
        )
    found = MatrixIdentification(
        names,
        tuple(outputs),
        tuple(map(tuple, elements)),
        tuple(np.maximum(percents, 0).tolist()),  # the mean alone gives 0, but for rounding
        (),
        (*spikes, *notes),
        simulated,
    )
    return replace(found, warnings=(*alike, *misfits, *_warnings(found)))


def _signals(time: Floats, named: Mapping[str, ArrayLike], what: str) -> Floats:
    if not 1 <= len(named) <= MAX_SIGNALS:
        raise ValueError(f"it takes from 1 to {MAX_SIGNALS} {what}, not {len(named)}")
    signals = [np.asarray(each, dtype=float) for each in named.values()]
    if time.ndim != 1 or any(each.shape != time.shape for each in signals):
        raise ValueError("time, inputs and outputs must be lists of one length")
    if not np.isfinite(time).all() or (np.diff(time) <= 0).any():
        raise ValueError("time must rise from each sample to the next")
    return np.array(signals)


def _check_output(name: str, values: Floats, inputs: int) -> None:
    if len(values) < LEAST_SAMPLES * inputs:
        raise ValueError(
            f"it takes {LEAST_SAMPLES * inputs} good samples, and {name} has {len(values)}"
        )
    if np.ptp(values) == 0:
        raise ValueError(f"the output {name} never moves from {values[0]:g}; leave it out")


def _moves(name: str, time: Floats, values: Floats, before: float | None, end: float) -> Moves:
    if before is not None and not abs(before) < 1e30:
        raise ValueError(f"the level of {name} before the record must be a finite number")
    at, values = time[np.isfinite(values)], values[np.isfinite(values)]
    sizes = np.diff(values, prepend=values[0] if before is None else before)
    moved = (sizes != 0) & (at < end)
    if not moved.any():
        raise InputNeverMovesError(
            f"the input {name} never moves from {values[0]:g}, so its effect is unknown; "
            "leave it out, or test again and step it"
        )
    return Moves(at[moved], sizes[moved])


def _doubted_for_misfit(fit: RowFit, once: Sequence[int]) -> list[ElementFit]:
    """The element of an input that moved `once` absorbs most of an upset, and leaves little."""
    elements = elements_of(fit)
    for j in fit.terms:
        if j in once and not is_clean(fit):
            reason = "its input moved only once, and the residual hints at an upset"
            elements[j] = elements[j].doubted(reason)
        elif is_misfit(fit):
            elements[j] = elements[j].doubted("the output does not follow the model")
    return elements


def _doubt_zeros(elements: list[list[ElementFit]], moves: Sequence[Moves]) -> None:
    """A zero says little where the output is noisy, or where the input's moves were small."""
    ranges = np.array([np.ptp(np.append(0, each.sizes.cumsum())) for each in moves])
    duration = max(each.at[-1] for each in moves) - min(each.at[0] for each in moves)
    ramps = np.array([[bool(x.model and x.model.integrators) for x in row] for row in elements])
    gains = np.array([[abs(x.parameters["gain"]) for x in row] for row in elements])
    effects = gains * ranges * np.where(ramps, duration / len(moves), 1)
    shares = effects / np.maximum(effects.max(axis=1, keepdims=True), 1e-300)
    for i, row in enumerate(elements):
        largest = int(shares[i].argmax())
        for j, each in enumerate(row):
            if each.model or each.doubts:
                continue
            hidden = each.intervals["gain"][1]
            # An input that does little anywhere was moved too little, and the bar falls with it.
            bar = _HIDDEN_SHARE * gains[i, largest] * ranges[largest] * (shares[:, j].max() or 1)
            if hidden * ranges[j] > bar or not shares[:, j].any():
                row[j] = each.doubted(f"the noise could hide a gain of {hidden:.2g}")


def _warnings(found: MatrixIdentification) -> Iterator[str]:
    for name, row, percent in zip(found.outputs, found.elements, found.fit_percent, strict=True):
        if not any(each.model for each in row):
            yield f"no input has a detectable effect on {name}"
        elif percent < POOR_FIT:
            yield (
                f"the fit of {name} is poor ({percent:.0f} %): the process may not have been at "
                "rest at the start, or noise and disturbances may outweigh the inputs' moves"
            )
    for j, name in enumerate(found.inputs):
        if not any(row[j].model for row in found.elements):
            yield f"{name} has no detectable effect; if it should have one, make larger moves"
    for output, row in zip(found.outputs, found.elements, strict=True):
        for name, each in zip(found.inputs, row, strict=True):
            if each.doubts:
                yield f"the data hardly shows the effect of {name} on {output}: " + "; ".join(
                    each.doubts
                )
