"""Follows the outputs of loops through selectors, splitters and curves, and the limits back."""

import math
from collections.abc import Iterator

from benchmarks.deterministic.outputs import Output
from benchmarks.deterministic.relays import Hand, Relay
from benchmarks.deterministic.scheme import Branch, Junction, Scheme
from benchmarks.deterministic.tick import Tick, require
from benchmarks.deterministic.twin import TOLERANCE, Interval


class Junctions:
    """A relay goes by the name of the valve or the junction that it feeds."""

    def __init__(self, scheme: Scheme, outputs: dict[str, Output]) -> None:
        self._scheme, self._outputs = scheme, outputs
        self.relays = {
            x.out: Relay(x.out, scheme.period, self.limits_at(x.out), outputs.get(x.out))
            for junction in scheme.junctions
            for x in junction.branches
        }
        self.feeders = [x.name for x in scheme.loops if scheme.junction(x.out)]
        self.overridden: set[str] = set()
        """The loops that their selector did not select when it last ran."""
        self._inputs: dict[str, float] = {}
        self._bounds: list[float] = []
        """Where the selector's output may have been when one of its loops fell into fault."""

    def limits_at(self, out: str) -> Interval:
        if not (junction := self._scheme.junction(out)):
            return self._outputs[out].limits
        first = junction.branches[0]
        if junction.kind == "split":
            return Interval.around(*(at for each in junction.branches for at in each.at))
        return Interval.around(*map(first.inverse, self.limits_at(first.out)))

    def branches(self) -> Iterator[tuple[Junction, Branch]]:
        return ((junction, x) for junction in self._scheme.junctions for x in junction.branches)

    def output_at(self, out: str, tick: Tick) -> float:
        """What the gateway says that it gives this valve or junction."""
        return tick.shown[self._label(out)]["output"]

    def relay(self, junction: Junction, branch: Branch, tick: Tick, hand: Hand | None) -> None:
        relay = self.relays[branch.out]
        value = self.output_at(branch.out, tick)
        value = tick.writes.get(branch.out, math.nan) if relay.output else value
        if junction.way:
            self._select(junction.way, relay, value, tick, hand)
        else:
            self._inputs[junction.name] = given = self.output_at(junction.name, tick)
            relay.relay(value, branch.of(given), tick, hand)

    def stops(self, out: str, way: int, *, surely: bool) -> set[str]:
        """Why, at the last tick, a move of this junction's input that way had no effect."""
        if not (junction := self._scheme.junction(out)):
            return set()
        if junction.kind != "split":
            return self._stops_at(junction.branches[0], way, surely=surely)
        at, margin = self._inputs.get(out, math.nan), TOLERANCE if surely else -TOLERANCE
        ends = (
            way * (at - x.at[way > 0]) > margin or self._stops_at(x, way, surely=surely)
            for x in junction.branches
        )
        slow = {x.out for x in junction.branches if self._slews(x, way, surely=surely)}
        return slow | {out} if all(ends) else slow

    def in_effect(self, out: str, tick: Tick) -> Interval:
        """What a selector or a curve must be given, for the valve to stay where it is."""
        (branch,) = self._scheme.junction(out).branches
        relay, further = self.relays[branch.out], self._scheme.junction(branch.out)
        is_curve = further and further.kind == "curve"
        values = [*self.in_effect(branch.out, tick)] if is_curve else [relay.last]
        if not relay.is_steady or tick.paused:
            values += [self.output_at(branch.out, tick), *relay.whereabouts(tick)]
        asked = [branch.inverse(x - by) for x in values for by in relay.offset if x == x]
        return Interval.around(*asked or self.limits_at(out))

    def _stops_at(self, branch: Branch, way: int, *, surely: bool) -> set[str]:
        onward = way * branch.sign
        own = (
            {f"{branch.out}'s limits"}
            if self.relays[branch.out].presses(onward, surely=surely)
            else set()
        )
        return own | self.stops(branch.out, onward, surely=surely)

    def _slews(self, branch: Branch, way: int, *, surely: bool) -> bool:
        if curve := self._scheme.junction(branch.out):
            return self._slews(curve.branches[0], way * branch.sign, surely=surely)
        return self.relays[branch.out].presses(way * branch.sign, surely=surely, by_rate=True)

    def _select(self, way: int, relay: Relay, value: float, tick: Tick, hand: Hand | None) -> None:
        claims = {x: tick.claims[x] for x in self.feeders if tick.claims[x].target != "off"}
        offers = {name: x.output for name, x in claims.items() if x.is_in_control or x.guards}
        ask = way * min(way * offer for offer in offers.values())
        if len(offers) < len(claims):
            ask = way * min(way * ask, way * self._bounded(way, relay, value))
        elif self._bounds:
            self._bounds = []
            relay.interrupt()
        relay.relay(value, ask, tick, hand)
        self.overridden = {name for name in claims if not tick.shown[name]["selected"]}
        for name in offers.keys() - self.overridden if value == value and not relay.took_up else ():
            gives = relay.offset.shifted(offers[name]).clipped(relay.room)
            require(gives.holds(value), 6, f"{name} is selected, and {relay.name} gets {value:.3f}")
        for name in offers if len(offers) == len(claims) else ():
            is_said = ("has selected" in claims[name].reason) == (name in self.overridden)
            require(
                is_said or "is off" in claims[name].reason,
                6,
                f"{name} says {claims[name]}, which hides who is selected",
            )

    def _bounded(self, way: int, relay: Relay, value: float) -> float:
        """With a loop in fault, it goes no further than it was. Returns that loop's offer."""
        if relay.must_restart or not self._bounds:
            self._bounds = [relay.last] * (not relay.must_restart)
        if not relay.is_steady:
            self._bounds.append(value)
        self._bounds = bounds = [x for x in self._bounds if x == x]
        if not bounds or math.isnan(value):
            return value
        furthest = way * max(way * x for x in bounds)
        what = f"{relay.name} gets {value:.3f}, past {furthest:.3f}, with a loop in fault"
        require(way * (value - furthest) < TOLERANCE, 2, what)
        return Interval.around(*bounds).clip(value)

    def _label(self, out: str) -> str:
        """The gateway's name for the output that feeds this. It has none for a curve itself."""
        feeder = next((x for x, branch in self.branches() if branch.out == out), None)
        if feeder is None:
            return next(loop.name for loop in self._scheme.loops if loop.out == out)
        target = self._scheme.junction(out)
        to = target.branches[0].out if target and target.kind == "curve" else out
        return f"{self._label(feeder.name) if feeder.kind == 'curve' else feeder.name} to {to}"
