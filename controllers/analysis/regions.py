"""D-partition: the gains (kp, ki) with which a PID or FOPID holds a model stable."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from controllers.analysis.contour import follow_sum
from controllers.analysis.sampling import held_model, term_responses
from controllers.analysis.stability import is_stable, sign_of
from controllers.arrays import Complexes, Flags, Floats
from controllers.blocks.core.loop import Action
from controllers.laws.fopid import Fopid
from controllers.models.process import ProcessModel

Span = tuple[float, float]
_PIXELS = 500
_MOST_CELLS = 80


@dataclass(frozen=True, eq=False)
class Region:
    """`stable[row, column]` tells of the gains `ki[row]` and `kp[column]`."""

    kp: Floats
    ki: Floats
    stable: Flags


class DPartition:
    """The plane of (kp, ki), with the rest of `law` fixed.

    A pole can cross the axis only where 1 + C(jω)·G(jω) = 0, at ki = 0, or at the highest
    frequency. These lines cut the plane into cells, and one verdict holds for a whole cell. See
    the Ukrainian Journal of Food Science 5(2), 2017.

    >>> from controllers import parse_model
    >>> plane = DPartition(parse_model("1/(s+1)^3"), Fopid(kp=1, ki=0.5))
    >>> [round(edge, 3) for edge in plane.ki_range()]
    [0.0, 1.556]
    """

    def __init__(
        self,
        model: ProcessModel,
        law: Fopid,
        period: float | None = None,
        action: Action = Action.REVERSE,
    ) -> None:
        self.model, self.law, self.period = model * sign_of(action), law, period
        self.omega = self._frequencies()
        with np.errstate(all="ignore"):
            kp, ki = self.boundary(self.omega)
        finite = np.isfinite(kp + ki)
        self.omega, self.curve = self.omega[finite], np.array([kp[finite], ki[finite]])
        self.walls = self._walls()
        """The values of kp at which a pole crosses at the highest frequency."""

    def boundary(self, omega: ArrayLike) -> tuple[Floats, Floats]:
        """The kp and ki that put a pole at s = jω, for a list of ω in rad/s."""
        integral, rest = self._equation(1j * np.asarray(omega, dtype=complex))
        ki = rest.imag / integral.imag
        return rest.real - ki * integral.real, ki

    def kp_range(self) -> Span:
        """How far kp alone can move from the law's before a pole crosses the axis."""
        return _around(self.law.kp, np.append(self._crossings(1, self.law.ki), self.walls))

    def ki_range(self) -> Span:
        """The same for ki. From ki = 0, it is the range above."""
        return _around(self.law.ki, np.append(self._crossings(0, self.law.kp), 0.0))

    def region(self, window: tuple[Span, Span] | None = None) -> Region:
        """The stable cells within spans of kp and ki; by default, those of `window()`."""
        from scipy import ndimage

        kp, ki = (np.linspace(*span, _PIXELS) for span in window or self.window())
        cells, count = ndimage.label(~self._lines(kp, ki))
        depth = ndimage.distance_transform_edt(cells > 0)
        stable = np.zeros(count + 1, dtype=bool)
        for cell in 1 + np.argsort(-np.bincount(cells.ravel())[1:])[:_MOST_CELLS]:
            row, column = divmod(int(np.argmax(depth * (cells == cell))), _PIXELS)
            law = replace(self.law, kp=kp[column], ki=ki[row])
            stable[cell] = bool(is_stable(self.model, law, self.period))
        # A line has no width: its pixels go to the nearest cell.
        nearest = ndimage.distance_transform_edt(
            cells == 0, return_distances=False, return_indices=True
        )
        return Region(kp, ki, stable[cells[tuple(nearest)]])

    def window(self) -> tuple[Span, Span]:
        """Spans of kp and ki that show the law's gains and, if it is bounded, the stable region."""
        point = np.array([self.law.kp, self.law.ki])
        returns = np.flatnonzero(np.diff(np.sign(self.curve[1])))
        # The curve's first arch, from ki = 0 back to it, mostly bounds the region. A sampled loop
        # has an arch even where the plant has none, but far from any gains in use.
        arch = self.curve[:, : returns[0] + 1] if returns.size else self.curve[:, :1]
        size = np.where(point != 0, abs(point), abs(arch).max(axis=1))
        size = np.where(size > 0, size, size.max() or 1.0)
        if not returns.size or (abs(arch).max(axis=1) > 300 * size).any():
            size[0] = max(size[0], min(abs(arch[0, 0]), 30 * size[0]))
            arch = np.column_stack([-size, 2.5 * size])
        window = _padded(np.column_stack([arch, point, [0, 0]]), size)
        for _ in range(2):
            region = self.region(window)
            rows, columns = np.nonzero(region.stable)
            if rows.size:
                found = np.array([region.kp[columns], region.ki[rows]])
                window = _padded(np.column_stack([found, point, [0, 0]]), size)
        return window

    def _equation(self, s: Complexes) -> tuple[Complexes, Complexes]:
        """I and R of kp + ki·I = R."""
        law, delay = self.law, np.exp(-s * self.model.dead_time)
        if self.period is None:
            integral, derivative = s**-law.lambda_, s**law.mu / ((law.tf or 0) * s + 1)
            return integral, -1 / self.model(s) - law.kd * derivative
        integral, derivative = term_responses(law.compile(self.period), self.period, s)
        return integral, -1 / (held_model(self.model, self.period)(s) * delay) - law.kd * derivative

    def _frequencies(self) -> Floats:
        model, law = self.model, self.law
        times = [time for time in (model.dead_time, law.tf, self.period) if time]
        corners = np.concatenate([abs(model.poles), abs(model.zeros), 1 / np.array(times), [1.0]])
        low, high = corners.min() / 1e6, corners.max() * 1e5
        if self.period:
            high = np.pi / self.period * (1 - 1e-6)
        omega = [np.geomspace(low, high, 6000)]
        omega += [np.exp(follow_sum(part).x) for part in (model.numerator, model.denominator)]
        if model.dead_time:
            # The curve spirals on for ever. Its first turns are the ones that can bound a cell.
            high = min(high, 60 * np.pi / model.dead_time)
            omega.append(np.linspace(0, high, 6000))
        merged = np.unique(np.concatenate(omega))
        return np.asarray(merged[(merged >= low) & (merged <= high)])

    def _walls(self) -> Floats:
        model, law = self.model, self.law
        if self.period:
            with np.errstate(all="ignore"):
                wall = self._equation(np.array([1j * np.pi / self.period]))[1].real
            return np.asarray(wall[np.isfinite(wall)])
        excess = law.mu - bool(law.tf) if law.kd else -1.0
        if model.relative_order != 0 or excess > 0:
            return np.zeros(0)
        derivative = law.kd / law.tf if law.tf and excess == 0 else 0.0
        inverse = model.denominator[0][1] / model.numerator[0][1]
        signs = (-1, 1) if model.dead_time else (-1,)
        return np.array([sign * inverse - derivative for sign in signs])

    def _crossings(self, axis: int, level: float) -> Floats:
        """The other gain, wherever the curve's gain `axis` (0 for kp, 1 for ki) passes `level`."""
        above = self.curve[axis] > level
        steps = np.flatnonzero(above[1:] != above[:-1])
        low, high = self.omega[steps], self.omega[steps + 1]
        for _ in range(30):
            middle = (low + high) / 2
            same = (self.boundary(middle)[axis] > level) == above[steps]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        found = self.boundary(low)[1 - axis]
        # With ki = 0 there is no integrator, and a real pole crosses where the curve starts.
        at_rest = 0.0 if self.model.integrators > 0 else -1 / self.model.gain
        return np.append(found, at_rest) if axis == 1 and level == 0 else found

    def _lines(self, kp: Floats, ki: Floats) -> Flags:
        """The pixels that a boundary runs through."""
        origin, pitch = np.array([kp[0], ki[0]]), np.array([kp[1] - kp[0], ki[1] - ki[0]])
        points = (self.curve.T - origin) / pitch
        start, step = points[:-1], np.diff(points, axis=0)
        # Cut each segment to the window, then walk it in steps of less than a pixel.
        with np.errstate(all="ignore"):
            cuts = np.array([(edge - start) / step for edge in (-1, _PIXELS)])
        enter, leave = (
            cuts.min(axis=0).max(axis=1).clip(0),
            cuts.max(axis=0).min(axis=1).clip(max=1),
        )
        seen = np.flatnonzero(enter < leave)
        counts = 2 + (1.5 * abs(step[seen]).max(axis=1) * (leave - enter)[seen]).astype(int)
        which = np.repeat(seen, counts)
        along = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        share = enter[which] + (leave - enter)[which] * along / np.repeat(counts - 1, counts)
        walked = (start[which] + share[:, None] * step[which]).round().astype(int)
        walked = walked[((walked >= 0) & (walked < _PIXELS)).all(axis=1)]
        lines = np.zeros((_PIXELS, _PIXELS), dtype=bool)
        lines[walked[:, 1], walked[:, 0]] = True
        lines[abs(ki) <= pitch[1] * 0.51] = True
        for wall in self.walls:
            lines[:, abs(kp - wall) <= pitch[0] * 0.51] = True
        return lines


def _around(value: float, edges: Floats) -> Span:
    below, above = edges[edges <= value], edges[edges > value]
    return float(below.max(initial=-np.inf)), float(above.min(initial=np.inf))


def _padded(points: Floats, size: Floats) -> tuple[Span, Span]:
    low, high = points.min(axis=1), points.max(axis=1)
    pad = 0.12 * np.where(high > low, high - low, size)
    return (low[0] - pad[0], high[0] + pad[0]), (low[1] - pad[1], high[1] + pad[1])
