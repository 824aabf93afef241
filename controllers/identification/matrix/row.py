"""One output as the sum of an element for each input, fitted by variable projection.

The gains and the baseline are linear, and are solved for. Only dead times and shapes are searched.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from controllers.arrays import Floats
from controllers.identification.output_error import Record
from controllers.identification.structures import Structure

LONGEST_LAG = 3.0
"""In lengths of the record. A slower lag cannot be told from an integrator."""
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Moves:
    """An input, which holds between its moves."""

    at: Floats
    sizes: Floats
    longest_dead_time: float = np.inf

    def is_one_step(self, span: float) -> bool:
        """Also if it is a short ramp, or is measured with some noise, in a record this long."""
        levels = self.sizes.cumsum()
        share = levels / levels[np.abs(levels).argmax()]
        left, arrived = (share > 0.2).argmax(), (share > 0.8).argmax()
        held = (share[arrived:] > 0.6).all() and (share > -0.2).all()
        return bool(held and self.at[arrived] - self.at[left] < span / 20)


class Channel(Record):
    """One input, at the times of one output."""

    def __init__(self, moves: Moves, time: Floats, measured: Floats, coarse: bool) -> None:
        seen = moves.at < time[-1]
        super().__init__(moves.at[seen], moves.sizes[seen], time, measured, coarse)
        self.longest_dead_time = min(0.7 * self.span, moves.longest_dead_time)
        self.shortest_lag = min(self.step, self.span) / 20
        self.longest_lag = LONGEST_LAG * self.span


@dataclass(frozen=True, eq=False)
class Term:
    """An element, but for its linear coefficients."""

    channel: Channel
    structure: Structure
    point: Floats
    """The dead time, then the structure's shape."""

    def at(self, point: Floats) -> "Term":
        unmoved = (np.abs(point - self.point) < 1e-9 * self.scale).all()
        return self if unmoved else Term(self.channel, self.structure, point)

    @cached_property
    def responses(self) -> Floats:
        return self.channel.responses(self.structure, self.point[0], self.point[1:])

    @cached_property
    def slopes(self) -> Floats:
        """Of `responses`, by each entry of `point`."""
        nudged = [self.at(self.point + nudge).responses for nudge in np.diag(self.nudges)]
        return np.asarray((np.array(nudged) - self.responses) / self.nudges[:, None, None])

    @cached_property
    def scale(self) -> Floats:
        """A moderate change of each entry of `point`, whatever the unit of time."""
        return np.append(max(self.channel.step, self.channel.span / 200), [1] * len(self.point[1:]))

    @property
    def nudges(self) -> Floats:
        return _NUDGE * self.scale

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest `point`."""
        lags = np.log(self.channel.shortest_lag), np.log(self.channel.longest_lag)
        return np.array([(0, self.channel.longest_dead_time), *self.structure.bounds(lags)]).T

    @property
    def lag(self) -> float:
        """The slowest, in seconds."""
        found = self.structure.parameters(self.point[1:])
        return float(found.get("time_constant", 0.0) ** (1 / found.get("alpha", 1)))


class Row:
    """The record of one output. Each of its equal `parts` has an offset of its own."""

    def __init__(
        self,
        inputs: Sequence[Moves],
        time: Floats,
        measured: Floats,
        coarse: bool = False,
        parts: int = 1,
    ) -> None:
        self.inputs, self.time, self.measured, self.parts = inputs, time, measured, parts
        self.channels = {
            j: Channel(moves, time, measured, coarse)
            for j, moves in enumerate(inputs)
            if moves.at[0] < time[-1]
        }
        part = np.arange(len(time)) * parts // len(time)
        self.baseline = orthonormal(1.0 * (part == np.arange(parts)[:, None]))
        """Spans what no input causes. A drift or an initial state would be one more row."""
        self.spread = float(np.linalg.norm(measured - measured.mean()))

    def averaged(self, size: int, coarse: bool = False) -> "Row":
        """With the mean of every `size` samples."""
        starts = np.arange(0, len(self.time), max(size, 1))
        counts = np.diff(starts, append=len(self.time))
        time, measured = (np.add.reduceat(x, starts) / counts for x in (self.time, self.measured))
        return Row(self.inputs, time, measured, coarse, self.parts)


class RowFit:
    """The best linear coefficients for these terms, which are keyed by their inputs.

    `free` is an orthonormal basis of whatever else may explain the output: the baseline by default.
    """

    def __init__(self, row: Row, terms: Mapping[int, Term], free: Floats | None = None) -> None:
        self.row, self.terms = row, dict(sorted(terms.items()))
        self.free = row.baseline if free is None else free
        blocks = [term.responses for term in self.terms.values()]
        responses = without(self.free, np.vstack([np.empty((0, len(row.time))), *blocks]))
        sizes = np.maximum(np.linalg.norm(responses, axis=1), 1e-150)
        self._unit = responses / sizes[:, None]
        self._inverse = np.linalg.inv(self._unit @ self._unit.T + 1e-12 * np.eye(len(sizes)))
        target = without(self.free, row.measured)
        weights = self._inverse @ (self._unit @ target)
        self.residual: Floats = target - weights @ self._unit
        self.cost = float(self.residual @ self.residual)
        ends = np.cumsum([len(block) for block in blocks], dtype=int)
        self.coefficients = dict(zip(self.terms, np.split(weights / sizes, ends), strict=False))

    def effect(self, j: int) -> Floats:
        """What input j adds to the output."""
        return np.asarray(self.coefficients[j] @ self.terms[j].responses)

    @cached_property
    def unexplained(self) -> Floats:
        """The residual with one offset for the whole record, whatever else was free."""
        left = self.row.measured - sum(self.effect(j) for j in self.terms)
        return np.asarray(left - left.mean())

    def size(self, j: int) -> float:
        return float(np.linalg.norm(without(self.row.baseline, self.effect(j))))

    def tangents(self, j: int) -> Floats:
        """How the output changes with the coefficients of element j, and then with its point."""
        return np.vstack([self.terms[j].responses, self.coefficients[j] @ self.terms[j].slopes])

    def freedom(self, but: int | None = None) -> Floats:
        """A basis of what small changes to the elements can explain."""
        others = (self.tangents(j) for j in self.terms if j != but)
        return orthonormal(np.vstack([self.row.baseline, *others]))

    def replaced(self, j: int, term: Term | None) -> "RowFit":
        others = {k: each for k, each in self.terms.items() if k != j}
        return RowFit(self.row, others | ({j: term} if term else {}))

    def on(self, row: Row) -> "RowFit":
        """The same elements, on more or fewer samples of the same output."""
        terms = {j: Term(row.channels[j], x.structure, x.point) for j, x in self.terms.items()}
        return RowFit(row, terms)

    def refined(self, evaluations: int = 30, precision: float = 0.5) -> "RowFit":
        """At the nearest minimum, within `precision` times the mean squared residual.

        The Jacobian is Kaufman's (1975).
        """
        if not self.terms:
            return self
        terms = list(self.terms.values())
        low, high = np.hstack([term.bounds for term in terms])
        scale = np.concatenate([term.scale for term in terms])
        margin = 1e-3 * np.minimum(scale, high - low)
        start = np.concatenate([term.point for term in terms])
        inside = (low + margin / 10 < start) & (start < high - margin / 10)
        origin = np.where(inside, start, np.clip(start, low + margin, high - margin)) - scale
        ends = np.cumsum([len(term.point) for term in terms])[:-1]
        latest: dict[bytes, RowFit] = {}

        def fit_at(x: Floats) -> RowFit:
            if x.tobytes() not in latest:
                moved = map(Term.at, terms, np.split(origin + scale * x, ends))
                latest.clear()
                latest[x.tobytes()] = RowFit(
                    self.row, dict(zip(self.terms, moved, strict=True)), self.free
                )
            return latest[x.tobytes()]

        def residual(x: Floats) -> Floats:
            return fit_at(x).residual / self.row.spread

        def jacobian(x: Floats) -> Floats:
            return fit_at(x)._jacobian() * scale / self.row.spread

        result = least_squares(
            residual,
            np.ones(len(start)),
            jacobian,
            bounds=((low - origin) / scale, (high - origin) / scale),
            ftol=precision / len(self.row.time),
            xtol=1e-5,
            gtol=1e-13,
            max_nfev=evaluations,
        )
        return fit_at(result.x)

    def _jacobian(self) -> Floats:
        slopes = np.vstack([self.coefficients[j] @ x.slopes for j, x in self.terms.items()])
        slopes = without(self.free, slopes)
        return np.asarray((slopes @ self._unit.T @ self._inverse @ self._unit - slopes).T)


def orthonormal(rows: Floats) -> Floats:
    unit = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
    basis, sizes, _ = np.linalg.svd(unit.T, full_matrices=False)
    return np.asarray(basis.T[sizes > 1e-5])


def without(basis: Floats, rows: Floats) -> Floats:
    """What an orthonormal basis leaves unexplained."""
    return np.asarray(rows - rows @ basis.T @ basis)
