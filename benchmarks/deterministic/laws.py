"""Gives each block what its undisturbed twin needs: errors, gains, and the limits downstream."""

import math
from collections import deque

from benchmarks.deterministic.blocks import Block
from benchmarks.deterministic.decoupling import Decoupling
from benchmarks.deterministic.elements import Elements
from benchmarks.deterministic.junctions import Junctions
from benchmarks.deterministic.modes import Modes
from benchmarks.deterministic.outputs import Output
from benchmarks.deterministic.pulses import PulsedOutput
from benchmarks.deterministic.relays import Hand
from benchmarks.deterministic.scheme import GAINS, PLANT_LAG, Loop, Scheme, Valve
from benchmarks.deterministic.tick import CLOSED, Claim, Tick, require
from benchmarks.deterministic.twin import Interval
from benchmarks.deterministic.wishes import Wishes

_UNLIMITED = Interval(-math.inf, math.inf)
(_A, _B), (_C, _D) = GAINS
_INVERSE = {
    "V1": {"A": _D / (_A * _D - _B * _C), "C": -_B / (_A * _D - _B * _C)},
    "V2": {"A": -_C / (_A * _D - _B * _C), "C": _A / (_A * _D - _B * _C)},
}


class Laws:
    def __init__(
        self, scheme: Scheme, wishes: Wishes, modes: Modes, outputs: dict[str, Output]
    ) -> None:
        self._scheme, self._wishes, self._modes = scheme, wishes, modes
        self._outputs, self._junctions = outputs, Junctions(scheme, outputs)
        self.blocks: dict[str, Block] = {**self._junctions.relays}
        for loop in scheme.loops:
            output = outputs.get(loop.out)
            limits = output.limits if output else Interval(0, 100) if loop.out else _UNLIMITED
            limits = self._junctions.limits_at(loop.out) if scheme.junction(loop.out) else limits
            self.blocks[loop.name] = Block(loop.name, scheme.period * loop.ticks, limits, output)
        self.elements = {x.name: Elements(x, scheme.period * x.ticks) for x in scheme.loops}
        self.decoupling = scheme.coupling and Decoupling(scheme, outputs)
        self._feedforwards = dict.fromkeys(self.elements, 0.0)
        self._stops = {x.name: deque[dict](maxlen=self._hops(x.out)) for x in scheme.loops}
        """What was in each loop's way. That takes a tick to pass each block on its way back."""
        self._mixed = [each for each in scheme.valves if not modes.driving(each)[0].out]
        self._hand = Hand.RESTS
        for valve in self._mixed:
            output = outputs[valve.name]
            self.blocks[valve.name] = Block(valve.name, scheme.period, output.limits, output)
        self.turns: dict[str, int] = {}
        """The number of each loop's last step."""
        self.falling_back: set[str] = set()
        """The valves whose last write was their `on_fault`."""
        self._paused: set[str] = set()
        self._relays_for = 0
        """Ticks, until a decoupler's valves are known to have made an operator's move."""

    def chain_of(self, name: str) -> list[Block]:
        return [self.blocks[each] for each in self._scheme.chain_of(name) if each in self.blocks]

    def disturb(self, name: str) -> None:
        for block in self.chain_of(name):
            block.disturb()

    def judge(self, tick: Tick, now: float) -> None:
        self.falling_back, paused = set(), tick.paused
        if self.decoupling:
            self.decoupling.judge(tick, self.blocks)
        if self._relays_for and not self._modes.is_driven(self._mixed[0], tick):
            self.disturb("A")
        for output in self._outputs.values():
            if isinstance(output, PulsedOutput):
                self._judge_pulse(output, tick)
        if any(self.blocks[x].goal is not None for x in self._junctions.feeders):
            self._hand = Hand.MOVES
        for loop in self._scheme.loops:
            if self._scheme.structures:
                self._note_stops(loop)
        for loop in self._scheme.loops:
            if paused:
                self._paused.add(loop.name)
            turn, last = tick.number // loop.ticks, self.turns.get(loop.name)
            self.turns[loop.name] = turn
            if turn != last:
                tick.paused = loop.name in self._paused
                self._paused.discard(loop.name)
                periods = max(tick.periods // loop.ticks, 1) if last is None else turn - last
                self._judge_loop(loop, tick, periods, now)
            self.blocks[loop.name].last = tick.claims[loop.name].output
        tick.paused = paused
        self._judge_junctions(tick)
        for valve in self._mixed:
            self._judge_mixed(valve, tick)
        is_moving = any(self.blocks[valve.name].touches_limit for valve in self._mixed)
        self._relays_for -= self._relays_for and not is_moving

    def _judge_loop(self, loop: Loop, tick: Tick, periods: int, now: float) -> None:
        block, claim = self.blocks[loop.name], tick.claims[loop.name]
        value = tick.writes.get(loop.out, math.nan) if block.output else claim.output
        retries = claim.retries and block.output is not None
        outputs = self._in_effect(loop, tick) if loop.predicted_delay else []
        may_start = block.must_restart or block.may_restart
        self.elements[loop.name].step(tick, periods, outputs, may_start=may_start)
        if claim.is_closed or claim.guards or (retries and claim.target in CLOSED):
            self._judge_law(loop, value, tick, periods)
        elif claim.mode == "manual" and not self._is_opener(loop):
            had_goal = block.goal is not None
            block.operate(value, periods, now)
            if had_goal and block.goal is None and not loop.out:
                starting = any(self.blocks[each.name].is_starting for each in self._mixed)
                require(not starting, 8, f"the move of {loop.name} does not reach its valves")
                self._relays_for = 3
        elif block.output:
            self._judge_idle(block, [claim], tick, periods, may_write=retries)
        else:
            block.rest(periods)
            inner = tick.claims.get(loop.out)
            listens = inner and inner.mode == "cascade"
            falls_back = listens and claim.has_plant_fault and claim.target in CLOSED
            if falls_back and loop.on_fault is not None:
                block.disturb()
                block.fall_back(value, loop.on_fault, periods, is_blind=False)
            else:
                block.hold(value, may_write=False)

    def _judge_law(self, loop: Loop, value: float, tick: Tick, periods: int) -> None:
        name, junctions = loop.name, self._junctions
        block, elements = self.blocks[name], self.elements[name]
        error = elements.error(self._setpoint(loop, tick), tick)
        terms = {"proportional": self._wishes.of(name, "kp") * error, "error": error, "ki": loop.ki}
        if not block.must_restart:
            block.twin.shift(elements.feedforward - self._feedforwards[name])
        self._feedforwards[name] = elements.feedforward
        if self.decoupling and name != "B":
            proportional, gain = terms["proportional"], loop.ki * self._scheme.period
            if name == "C" and self._scheme.coupling.input_delay:
                asked = proportional + tick.shown[name]["decoupling"]
                self.decoupling.trail(block, value, tick, asked, gain * error)
                return
            self.decoupling.shift(name, block, tick)
            push = gain * periods * block.push(error)
            if block.is_steady and self.decoupling.is_leaving_a_limit(block, value, push):
                block.take_up(value, tick, periods, error)
                block.twin.doubt_all(proportional)
                return
        if name in junctions.overridden and not tick.claims[name].guards:
            way = self._scheme.junction(loop.out).way
            in_effect = junctions.in_effect(loop.out, tick)
            block.follow(value, tick, periods, **terms, in_effect=in_effect, way=way)
        else:
            blocked = self._blocked(loop, block.push(error))
            stays_put = self._scheme.junction(loop.out) is not None
            block.control(value, tick, periods, **terms, blocked=blocked, stays_put=stays_put)

    def _in_effect(self, loop: Loop, tick: Tick) -> list[float]:
        """The outputs that a loop's predictor may be fed."""
        block, junction = self.blocks[loop.name], self._scheme.junction(loop.out)
        is_relayed = junction and junction.kind != "split"
        outputs = [*self._junctions.in_effect(loop.out, tick)] if is_relayed else [block.last]
        if not block.is_steady or tick.paused or not tick.claims[loop.name].is_closed:
            outputs += [block.last, tick.claims[loop.name].output, *block.whereabouts(tick)]
        return outputs

    def _judge_junctions(self, tick: Tick) -> None:
        junctions = self._junctions
        claims = [tick.claims[x] for x in junctions.feeders if tick.claims[x].target != "off"]
        by_hand = not any(claim.is_closed or claim.guards for claim in claims)
        runs = any(claim.is_in_control or claim.guards for claim in claims)
        if self._hand is not Hand.RESTS and not runs:
            self.disturb("A")  # the move is dropped, and the valves stay where they got to
        for junction, branch in junctions.branches():
            relay = junctions.relays[branch.out]
            if runs:
                junctions.relay(junction, branch, tick, self._hand if by_hand else None)
            elif relay.output:
                retries = any(claim.retries for claim in claims)
                self._judge_idle(relay, claims, tick, tick.periods, may_write=retries)
            else:
                relay.rest(tick.periods)
        relays = junctions.relays.values()
        for relay in relays:
            relay.last = junctions.output_at(relay.name, tick)
        for surely, otherwise in (True, Hand.MAY_MOVE), (False, Hand.RESTS):
            slews = (x.presses(way, surely=surely, by_rate=True) for x in relays for way in (-1, 1))
            if self._hand is not Hand.RESTS and not any(slews):
                self._hand = otherwise

    def _judge_pulse(self, output: PulsedOutput, tick: Tick) -> None:
        valve, name = output.valve, output.name
        claims = [tick.claims[loop.name] for loop in self._modes.driving(valve)]
        claims = [claim for claim in claims if claim.target != "off"]
        bit, duty = tick.writes.pop(name, math.nan), self._junctions.output_at(name, tick)
        is_sent = self._modes.is_driven(valve, tick) or self._falls_back(valve, claims, tick)
        is_sent |= any(claim.retries for claim in claims) and output.unconfirmed
        is_unsent = bit != 1 and not output.limits.holds(duty)
        duty = duty if is_sent and bit == bit and not is_unsent else math.nan
        is_theirs = tick.standby or (valve.handshake and tick.value(f"{name}.granted") == 0)
        is_off = self._modes.is_given_up(valve, tick)
        output.judge(tick, bit, duty, is_theirs=is_theirs, is_off=is_off)
        if duty == duty:
            tick.writes[name] = duty

    def _judge_mixed(self, valve: Valve, tick: Tick) -> None:
        block, claims = self.blocks[valve.name], {name: tick.claims[name] for name in "AC"}
        if not self._modes.is_driven(valve, tick):
            retries = any(claim.retries for claim in claims.values())
            self._judge_idle(block, [*claims.values()], tick, tick.periods, may_write=retries)
            return
        shares = {name: claim.output for name, claim in claims.items()}
        if self._scheme.kind == "state-feedback":
            shares = {name: PLANT_LAG * v + tick.value(f"{name}.pv") for name, v in shares.items()}
        block.control(
            tick.writes.get(valve.name, math.nan),
            tick,
            tick.periods,
            proportional=sum(_INVERSE[valve.name][name] * shares[name] for name in shares),
            by_hand=not any(claim.is_closed for claim in claims.values()),
        )

    def _judge_idle(
        self, block: Block, claims: list[Claim], tick: Tick, periods: int, *, may_write: bool
    ) -> None:
        output, valve = block.output, block.output.valve
        value = tick.writes.get(valve.name, math.nan)
        block.rest(periods)
        if self._falls_back(valve, claims, tick):
            self.falling_back.add(valve.name)
            output.fell_blindly |= valve.readback not in tick.served
            # It needs to know where the valve is, and with a rate limit where it is now.
            is_blind = valve.readback not in tick.served and (output.given_up or not output.known)
            is_blind = not output.was_read or (is_blind and valve.rate is not None)
            block.fall_back(value, valve.on_fault, periods, is_blind=is_blind)
        else:
            block.hold(value, may_write=may_write)

    @staticmethod
    def _falls_back(valve: Valve, claims: list[Claim], tick: Tick) -> bool:
        is_ours = not valve.handshake or tick.value(f"{valve.name}.granted") == 1
        in_fault = all(claim.has_plant_fault for claim in claims)
        is_closed = any(claim.target in CLOSED for claim in claims)
        return (
            valve.on_fault is not None and in_fault and is_closed and is_ours and not tick.standby
        )

    def _is_opener(self, loop: Loop) -> bool:
        return self._scheme.kind == "state-feedback" and not loop.out

    def _setpoint(self, loop: Loop, tick: Tick) -> float:
        if not any(each.out == loop.name for each in self._scheme.loops):
            return self._wishes.of(loop.name, "setpoint")
        claim = tick.claims[loop.name]
        return tick.claims["A"].output if claim.target == "cascade" else claim.setpoint

    def _hops(self, out: str | None) -> int:
        part = self._scheme.parts.get(out)
        if isinstance(part, Loop):
            return 1 + self._hops(part.out)
        return (
            1 + max(self._hops(x.out) for x in part.branches) if self._scheme.junction(out) else 0
        )

    def _note_stops(self, loop: Loop) -> None:
        ways = ((way, surely) for way in (-1, 1) for surely in (False, True))
        self._stops[loop.name].append({x: self._stops_of(loop, *x) for x in ways})

    def _stops_of(self, loop: Loop, way: int, surely: bool) -> set[str]:
        """Why, at the last tick, a move of its output that way had no effect."""
        if junction := self._scheme.junction(loop.out):
            stops = self._junctions.stops(loop.out, way, surely=surely)
            loses = loop.name in self._junctions.overridden and way == junction.way
            return stops | {"another loop"} if loses else stops
        inner = self._scheme.parts[loop.out]
        if not isinstance(inner, Loop) or (surely and not self.blocks[inner.name].is_steady):
            return set()
        block, stops = self.blocks[inner.name], self._stops_of(inner, way, surely)
        if block.twin.presses == way or (block.touches_limit and not surely):
            stops.add("the inner loop's limits")
        return stops | {"the ratio"} if way in self.elements[inner.name].stops else stops

    def _blocked(self, loop: Loop, push: float) -> tuple[bool, bool]:
        if self._scheme.structures:
            way, stops = (1 if push > 0 else -1), self._stops[loop.name]
            lasting = stops and set.intersection(*(x[way, True] for x in stops))
            return any(x[way, False] for x in stops), bool(lasting)
        if loop.out in self.blocks:
            driven = [(self.blocks[loop.out], 1.0)]
        else:
            valves = () if loop.out else ("V1", "V2")
            driven = [(self.blocks[name], _INVERSE[name][loop.name]) for name in valves]
        surely = any(block.twin.presses * sign * push > 0 for block, sign in driven)
        return surely or any(block.touches_limit for block, _ in driven), surely
