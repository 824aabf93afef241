"""Solves a network one sample rate at a time, the fastest first.

Signals of one period form a time-invariant system. Once they are eliminated, what the slower ones
see of each other is the sum of its aliases, and is time-invariant at their period. So the
characteristic function of the whole is a product, with a factor det(I - T) for each rate. Periods
that are no multiples of each other are lifted to their common one, with a signal for each alias.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np

from controllers.analysis.contour import UndecidedError
from controllers.analysis.systems.network import Network
from controllers.arrays import Complexes

MOST_ALIASES = 10_000
"""The common period of all loops, over the greatest time that divides each period."""
MOST_LIFTED = 256
_MOST_NUMBERS = 1_000_000  # in one array


class Rate:
    """The signals `own` have this period. Its matrices have them first, and then the `slower`."""

    def __init__(self, network: Network, signals: list[int], faster: "Rate | None") -> None:
        periods = network.periods
        self._network, self._faster = network, faster
        self._base = base = common_divisor(periods[each] for each in signals)
        own = [each for each in signals if periods[each] == base]
        self._is_lifted = not own
        self.own = own or signals
        self.slower = [each for each in signals if each not in self.own]
        self.signals = self.own + self.slower
        self._place = {signal: place for place, signal in enumerate(self.signals)}
        self.period = _common_multiple(periods[each] for each in self.own)
        self._counts = [int(self.period / periods[each]) for each in self.own]
        if self._is_lifted and sum(self._counts) > MOST_LIFTED:
            raise UndecidedError(_TOO_FAR_APART)
        self._links = [
            link
            for link in network.links
            if (ends := {link.targets[0], link.sources[0]}) <= self._place.keys()
            and not ends.isdisjoint(self.own)
        ]
        # How many numbers one frequency takes, in the largest array on the way here.
        self._numbers: int = max(
            int(self.period / base) * len(signals) ** 2,
            sum(self._counts) ** 2,
            int(self.period / faster.period) * faster._numbers if faster else 0,
        )

    def loop_gain(self, s: Complexes) -> Complexes:
        """T among its own signals, with all faster loops closed and all slower ones open."""
        if self._is_lifted:
            return self._lifted(s)
        return self._transfer(s)[:, : len(self.own), : len(self.own)]

    def closed(self, s: Complexes, slower: Complexes | None) -> Complexes:
        """(I - T)⁻¹ among `signals`, from that among the slower ones, in the order of `slower`."""
        if self._is_lifted:
            firsts = np.cumsum([0, *self._counts[:-1]])
            return _return_inverse(self._lifted(s))[:, firsts[:, None], firsts]
        transfer, own = self._transfer(s), len(self.own)
        inner = _return_inverse(transfer[:, :own, :own])
        if slower is None:
            return inner
        inward, outward = inner @ transfer[:, :own, own:], transfer[:, own:, :own] @ inner
        return np.block(
            [[inner + inward @ slower @ outward, inward @ slower], [slower @ outward, slower]]
        )

    def in_pieces(self, function: Callable[[Complexes], Complexes], s: Complexes) -> Complexes:
        """Spares memory."""
        size = max(_MOST_NUMBERS // self._numbers, 1)
        return np.concatenate([function(s[i : i + size]) for i in range(0, len(s), size)])

    def _transfer(self, s: Complexes) -> Complexes:
        period = float(self._base)
        s = s - 2j * np.pi / period * np.round(s.imag * period / (2 * np.pi))
        transfer = np.zeros((len(s), len(self.signals), len(self.signals)), dtype=complex)
        if faster := self._faster:
            places = np.array([self._place[each] for each in faster.slower])
            aliases = _aliases(s, self._base, faster.period)
            seen = faster._eliminated(aliases.ravel())
            transfer[:, places[:, None], places] = seen.reshape(
                *aliases.shape, *seen.shape[1:]
            ).sum(1)
        for targets, sources, response, gain in self._links:
            hold = gain * _hold(s, self._network.periods[sources[0]], self._base)
            values = response(s, period).reshape(len(s), len(targets), len(sources))
            rows, columns = (
                np.array([self._place[x] for x in ends]) for ends in (targets, sources)
            )
            transfer[:, rows[:, None], columns] += values * hold[:, None, None]
        return transfer

    def _eliminated(self, s: Complexes) -> Complexes:
        """T among the slower signals, at this rate."""
        transfer, own = self._transfer(s), len(self.own)
        inward = np.linalg.solve(np.eye(own) - transfer[:, :own, :own], transfer[:, :own, own:])
        return np.asarray(transfer[:, own:, own:] + transfer[:, own:, :own] @ inward)

    def _lifted(self, s: Complexes) -> Complexes:
        aliases = _aliases(s, self.period, self._base)
        counts, size = np.array(self._counts), sum(self._counts)
        transfer = self._transfer(aliases.ravel()).reshape(*aliases.shape, len(counts), -1)
        lifted = np.zeros((len(s), size, size), dtype=complex)
        for alias in range(aliases.shape[1]):
            places = np.cumsum(counts) - counts + alias % counts
            lifted[:, places[:, None], places] += transfer[:, alias]
        return lifted


def rates_of(network: Network) -> list[Rate]:
    """The fastest first. Raises UndecidedError for periods that are too far apart."""
    if _common_multiple(network.periods) > MOST_ALIASES * common_divisor(network.periods):
        raise UndecidedError(_TOO_FAR_APART)
    rates = [Rate(network, [*range(len(network.periods))], None)]
    while rates[-1].slower:
        rates.append(Rate(network, rates[-1].slower, rates[-1]))
    return rates


def closed_loop(rates: list[Rate], signals: Iterable[int], s: Complexes) -> Complexes:
    """How these signals answer, at the frequency of a sinusoid that is added to one of them."""
    wanted = [*signals]

    def solved(part: Complexes) -> Complexes:
        response, order = None, list[int]()
        for rate in reversed(rates):
            slower = None if response is None else _among(response, order, rate.slower)
            response, order = rate.closed(part, slower), rate.signals
        assert response is not None
        return _among(response, order, wanted)

    return rates[-1].in_pieces(solved, s)


def common_divisor(periods: Iterable[Fraction]) -> Fraction:
    tops, bottoms = zip(*(each.as_integer_ratio() for each in periods), strict=True)
    return Fraction(math.gcd(*tops), math.lcm(*bottoms))


def _common_multiple(periods: Iterable[Fraction]) -> Fraction:
    return 1 / common_divisor(1 / each for each in periods)


def _among(matrices: Complexes, order: list[int], signals: list[int]) -> Complexes:
    places = np.array([order.index(each) for each in signals])
    return matrices[:, places[:, None], places]


def _aliases(s: Complexes, slow: Fraction, fast: Fraction) -> Complexes:
    return np.asarray(s[:, None] + 2j * np.pi / float(slow) * np.arange(int(slow / fast)))


def _hold(s: Complexes, held: Fraction, period: Fraction) -> Complexes:
    """From a signal's own samples to the same values, repeated every `period`."""
    if held == period:
        return np.ones_like(s)
    repeats = int(held / period)
    return np.asarray(np.expm1(-s * float(held)) / (repeats * np.expm1(-s * float(period))))


def _return_inverse(transfer: Complexes) -> Complexes:
    return np.asarray(np.linalg.inv(np.eye(transfer.shape[1]) - transfer))


_TOO_FAR_APART = (
    "their periods are too far apart, or have too little in common; "
    f"make each a multiple of the next shorter, and at most {MOST_ALIASES:,} times the shortest"
)
