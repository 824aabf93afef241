"""A linear system as sampled signals, and the links between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Protocol

from controllers.arrays import Complexes


class Response(Protocol):
    """What a link does. Equal responses are interchangeable, so equal networks share a verdict."""

    def __hash__(self) -> int: ...

    def __call__(self, s: Complexes, period: float) -> Complexes:
        """For each s, a number or a matrix. The source is held for `period`, then sampled."""
        ...

    @property
    def delay(self) -> float:
        """The longest inside it, in seconds: the response ripples at that rate."""
        ...

    @property
    def corners(self) -> Complexes:
        """Its poles and zeros in the s-plane: where an analysis must look closely."""
        ...


class Link(NamedTuple):
    """The targets share one period, and so do the sources."""

    targets: tuple[int, ...]
    sources: tuple[int, ...]
    response: Response
    gain: float = 1.0


@dataclass(frozen=True)
class Network:
    """x = T·x, where each signal of x is the sum of the links that end at it."""

    periods: tuple[Fraction, ...]
    """Of each signal. All are sampled together at time 0."""
    links: tuple[Link, ...]
    unstable_poles: int = 0
    """Of the links together, each pole that several of them share counted once."""
    integrators: float = 0.0
    """Likewise."""
    sensors: tuple[int, ...] = ()
    """The signals that measure the plant."""
    pvs: tuple[int, ...] = ()
    """Those of them that loops control."""
    valves: tuple[tuple[int, ...], ...] = ()
    """For each input of the plant, the places in `links` of those that start from it."""

    def with_input_gains(self, factors: Sequence[float]) -> "Network":
        links = [*self.links]
        for places, factor in zip(self.valves, factors, strict=True):
            for place in places:
                links[place] = links[place]._replace(gain=links[place].gain * factor)
        return replace(self, links=tuple(links))


def exact(period: float) -> Fraction:
    return Fraction(period).limit_denominator(1_000_000)
