"""Gives each block what its undisturbed twin needs: errors, gains, and the limits downstream."""

import math

from benchmarks.deterministic.blocks import Block
from benchmarks.deterministic.modes import Modes
from benchmarks.deterministic.outputs import Output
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
        self.blocks: dict[str, Block] = {}
        for loop in scheme.loops:
            output = outputs.get(loop.out)
            limits = output.limits if output else Interval(0, 100) if loop.out else _UNLIMITED
            self.blocks[loop.name] = Block(loop.name, scheme.period * loop.ticks, limits, output)
        self._mixed = [each for each in scheme.valves if len(modes.driving(each)) > 1]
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
        if self._relays_for and not self._modes.is_driven(self._mixed[0], tick):
            self.disturb("A")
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
        for valve in self._mixed:
            self._judge_mixed(valve, tick)
        is_moving = any(self.blocks[valve.name].touches_limit for valve in self._mixed)
        self._relays_for -= self._relays_for and not is_moving

    def _judge_loop(self, loop: Loop, tick: Tick, periods: int, now: float) -> None:
        block, claim = self.blocks[loop.name], tick.claims[loop.name]
        value = tick.writes.get(loop.out, math.nan) if block.output else claim.output
        retries = claim.retries and block.output is not None
        if claim.is_closed or (retries and claim.target in CLOSED):
            error = self._setpoint(loop, tick) - tick.value(loop.pv)
            proportional = self._wishes.of(loop.name, "kp") * error
            blocked = self._blocked(loop, block.push(error))
            block.control(
                value,
                tick,
                periods,
                proportional=proportional,
                error=error,
                ki=loop.ki,
                blocked=blocked,
            )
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
            listens = loop.out and tick.claims[loop.out].mode == "cascade"
            falls_back = listens and claim.has_plant_fault and claim.target in CLOSED
            if falls_back and loop.on_fault is not None:
                block.disturb()
                block.fall_back(value, loop.on_fault, periods, is_blind=False)
            else:
                block.hold(value, may_write=False)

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
        is_ours = not valve.handshake or tick.value(f"{valve.name}.granted") == 1
        in_fault = all(claim.has_plant_fault for claim in claims)
        is_closed = any(claim.target in CLOSED for claim in claims)
        if valve.on_fault is not None and in_fault and is_closed and is_ours and not tick.standby:
            self.falling_back.add(valve.name)
            output.fell_blindly |= valve.readback not in tick.served
            # It needs to know where the valve is, and with a rate limit where it is now.
            is_blind = valve.readback not in tick.served and (output.given_up or not output.known)
            is_blind = not output.was_read or (is_blind and valve.rate is not None)
            block.fall_back(value, valve.on_fault, periods, is_blind=is_blind)
        else:
            block.hold(value, may_write=may_write)

    def _is_opener(self, loop: Loop) -> bool:
        return self._scheme.kind == "state-feedback" and not loop.out

    def _setpoint(self, loop: Loop, tick: Tick) -> float:
        if not any(each.out == loop.name for each in self._scheme.loops):
            return self._wishes.of(loop.name, "setpoint")
        claim = tick.claims[loop.name]
        return tick.claims["A"].output if claim.target == "cascade" else claim.setpoint

    def _blocked(self, loop: Loop, push: float) -> tuple[bool, bool]:
        if loop.out in self.blocks:
            driven = [(self.blocks[loop.out], 1.0)]
        else:
            valves = () if loop.out else ("V1", "V2")
            driven = [(self.blocks[name], _INVERSE[name][loop.name]) for name in valves]
        surely = any(block.twin.presses * sign * push > 0 for block, sign in driven)
        return surely or any(block.touches_limit for block, _ in driven), surely
