"""Holds each loop's mode, and each handshake, to what the inputs and the operators allow."""

from collections import Counter

from benchmarks.deterministic.scheme import Loop, Scheme, Valve
from benchmarks.deterministic.tick import CLOSED, Claim, Tick, require
from benchmarks.deterministic.wishes import Wishes

_WAITS = "waits for an operator after a fault"
_UNGRANTED = "has not granted"


class Modes:
    def __init__(self, scheme: Scheme, wishes: Wishes) -> None:
        self._scheme, self._wishes = scheme, wishes
        self._loops = {loop.name: loop for loop in scheme.loops}
        self._valves = {valve.name: valve for valve in scheme.valves}
        self._driving = {name: self._find_driving(x) for name, x in self._valves.items()}
        self.may_wait: set[str] = set()
        """The loops that have had a bad input since their mode was set."""
        self.must_wait: set[str] = set()
        self.clear_for: Counter[str] = Counter()
        """The ticks for which nothing has stood in a loop's way."""
        self.ready_for: Counter[str] = Counter()
        self._guards_for: Counter[str] = Counter()
        self._beats: dict[str, float] = {}

    def judge(self, tick: Tick) -> None:
        for loop in self._scheme.loops:
            self._judge_loop(loop, tick.claims[loop.name], tick)
        for valve in self._scheme.valves:
            if valve.handshake:
                self._judge_handshake(valve, tick)

    def driving(self, valve: Valve) -> list[Loop]:
        return self._driving[valve.name]

    def _find_driving(self, valve: Valve) -> list[Loop]:
        own = [loop for loop in self._scheme.loops if valve in self._scheme.valves_at(loop.out)]
        return own or [loop for loop in self._scheme.loops if loop.out is None]

    def is_driven(self, valve: Valve, tick: Tick) -> bool:
        """Whether, by what they say, a loop or an operator is moving this valve."""
        claims = [tick.claims[loop.name] for loop in self.driving(valve)]
        if self._scheme.kind == "state-feedback" and len(claims) > 1:
            return all(claim.is_closed for claim in claims)
        return any(claim.is_in_control or claim.guards for claim in claims)

    def is_off(self, valve: Valve) -> bool:
        """A selector goes on without a loop that is off. A decoupler does not."""
        loops = self.driving(valve)
        off = [self._wishes.of(loop.name, "mode") == "off" for loop in loops]
        return all(off) if loops[0].out else any(off)

    def is_given_up(self, valve: Valve, tick: Tick) -> bool:
        """Whether the gateway has left this valve to others."""
        loops = self.driving(valve)
        targets = {self._wishes.of(loop.name, "mode") for loop in loops}
        needs_all = self._scheme.kind == "state-feedback" and len(loops) > 1
        return (
            self.is_off(valve)
            or (needs_all and "manual" in targets)
            or any(loop.name in self._wishes.in_doubt for loop in loops)
            or any(_UNGRANTED in tick.claims[loop.name].reason for loop in loops)
            or (valve.handshake and tick.value(f"{valve.name}.granted") != 1)
        )

    def has_control(self, tick: Tick) -> bool:
        return any(self.is_driven(valve, tick) for valve in self._scheme.valves)

    def _judge_loop(self, loop: Loop, claim: Claim, tick: Tick) -> None:
        name, target = loop.name, self._wishes.of(loop.name, "mode")
        says = f"{name} says {claim}"
        if name in self._wishes.in_doubt:
            explains = claim.mode == "off" or "saved state" in claim.reason
            require(explains, 5, f"{says}, and its saved state could not be read")
            return
        require(claim.target == target, 5, f"{name} is set to {claim.target}, not {target}")
        if _WAITS in claim.reason:
            waiters = self.may_wait & {*self._scheme.chain_of(name)}
            require(waiters, 9, f"{says}, and the plant has had no fault")
        is_opener = self._scheme.kind == "state-feedback" and not loop.out and target == "manual"
        if target == "off" or is_opener:
            self.clear_for[name] = 0
        elif not self._can_control(loop, tick):
            self.clear_for[name] = 0
            require(not claim.is_in_control, 6, f"{says}, and cannot control")
            require(not claim.guards or self._can_run(loop, tick), 6, f"{says}, and cannot guard")
            if self._can_run(loop, tick):
                self._guards_for[name] += 1
                is_back = claim.guards or self._guards_for[name] < 2 or claim.retries
                require(is_back, 6, f"{says}, and should guard its limit")
        else:
            self.clear_for[name] += 1
            require(" is bad" not in claim.reason, 9, f"{says}, and its inputs are good")
            is_back = claim.is_in_control or self.clear_for[name] < 2
            require(is_back, 6, f"{says}, and nothing stands in its way")
        self._guards_for[name] *= self._can_run(loop, tick)
        if loop.waits and target in CLOSED and " is bad" in claim.reason and not tick.standby:
            self.must_wait.add(name)

    def _can_control(self, loop: Loop, tick: Tick) -> bool:
        if loop.out in self._loops:
            inner = self._loops[loop.out]
            listens = self._wishes.of(inner.name, "mode") == "cascade"
            return listens and self._is_sound(loop, tick) and self._can_control(inner, tick)
        if loop.out:
            is_manual = self._wishes.of(loop.name, "mode") == "manual"
            return self._can_run(loop, tick) and (is_manual or not self._rival_fails(loop, tick))
        partners = [each for each in self._scheme.loops if each.out is None]
        targets = [self._wishes.of(each.name, "mode") for each in partners]
        needed = partners if self._scheme.kind == "state-feedback" else [loop]
        return (
            not {"off", "manual" if len(needed) > 1 else "off"} & {*targets}
            and not any(each.name in self._wishes.in_doubt for each in partners)
            and all(self._is_sound(each, tick) for each in needed)
            and all(self._is_free(self._valves[name], tick) for name in ("V1", "V2"))
        )

    def _can_run(self, loop: Loop, tick: Tick) -> bool:
        """Whether its valves can take its output, if a selector lets them."""
        valves = self._scheme.valves_at(loop.out)
        if not (valves and self._is_sound(loop, tick)):
            return False
        falls_back = any(valve.on_fault is not None or valve.pulse for valve in valves)
        return (
            all(self._is_free(valve, tick) for valve in valves)
            and not any(each.name in self._wishes.in_doubt for each in self.driving(valves[0]))
            and not (falls_back and self._rival_fails(loop, tick))
        )

    def _rival_fails(self, loop: Loop, tick: Tick) -> bool:
        return any(
            self._wishes.of(each.name, "mode") != "off" and not self._is_sound(each, tick)
            for each in self._scheme.loops
            if each.out == loop.out and each is not loop
        )

    def _is_sound(self, loop: Loop, tick: Tick) -> bool:
        name = loop.name
        if name in self._wishes.in_doubt or name in self.must_wait:
            return False
        waits = name in self.may_wait and tick.claims[name].reason.startswith(f"{name} {_WAITS}")
        has_inputs = all(tag in tick.served for tag in loop.inputs)
        return not waits and (self._wishes.of(name, "mode") == "manual" or has_inputs)

    def _is_free(self, valve: Valve, tick: Tick) -> bool:
        granted = not valve.handshake or tick.value(f"{valve.name}.granted") == 1
        return granted and valve.readback in tick.served and not tick.standby

    def _judge_handshake(self, valve: Valve, tick: Tick) -> None:
        name, claims = valve.name, [tick.claims[loop.name] for loop in self.driving(valve)]
        ready, beat = (tick.writes.get(f"{name}.{each}") for each in ("ready", "heartbeat"))
        sends = f"{name} gets ready {ready} and heartbeat {beat}"
        offers = any(_UNGRANTED in claim.reason for claim in claims)
        taking_part = [claim for claim in claims if claim.target != "off"]
        is_bound = self._scheme.junctions and not all(x.is_in_control for x in taking_part)
        if not (offers or (self.is_driven(valve, tick) and not is_bound)):
            self.ready_for[name] = 0
            require(not ready and beat is None, 6, f"{sends}, and nothing controls it")
            in_fault = all(claim.mode == "fault" for claim in claims) and not tick.standby
            in_fault |= self.is_driven(valve, tick)
            require(ready == 0 or not in_fault, 6, f"{sends}, and its loops are in fault")
            return
        self.ready_for[name] += 1
        beats = beat not in (None, self._beats.get(name)) or self.ready_for[name] < 2
        require(ready == 1 and beats, 6, f"{sends}, and its loops could control")
        self._beats[name] = beat
