"""Judges a run by the ten rules of the scan, from what the devices served and were sent."""

import math
from collections import Counter

from benchmarks.deterministic.inputs import Inputs
from benchmarks.deterministic.laws import Laws
from benchmarks.deterministic.modes import Modes
from benchmarks.deterministic.outputs import Output, is_among
from benchmarks.deterministic.plant import Plant
from benchmarks.deterministic.pulses import PulsedOutput
from benchmarks.deterministic.scheme import Scheme
from benchmarks.deterministic.tick import Tick, require
from benchmarks.deterministic.wishes import Wishes

_TIME_TO_REPORT = 2.0


class Oracle:
    """Each method raises ViolationError, or takes note of something that the world did."""

    def __init__(self, scheme: Scheme, plant: Plant, devices: dict) -> None:
        self.wishes, self.counts = Wishes(scheme), Counter[str]()
        self._scheme, self._devices = scheme, devices
        stems = plant.stems.items()
        self._pulses = {
            n: PulsedOutput(stem, scheme.period) for n, stem in stems if stem.valve.pulse
        }
        self._outputs = {name: self._pulses.get(name) or Output(stem) for name, stem in stems}
        self._modes = Modes(scheme, self.wishes)
        self._laws = Laws(scheme, self.wishes, self._modes, self._outputs)
        self._awake_since = math.inf
        self._ticked_at = self._standby_until = self._link_changed_at = -math.inf
        self._tick: Tick | None = None
        self._unsent: dict[str, float] = {}
        self._in_flight: dict[str, float] = {}
        self._inputs, self._paused_until = Inputs(scheme, devices), -math.inf
        self._had_bad_input: set[str] = set()
        self._is_leaving = False
        """A reload is moving pulse outputs to another device."""

    def started(self, now: float, state_trouble: str | None) -> None:
        self.wishes.start(state_trouble)
        self._awake_since, self._tick, self._unsent = now, None, {}
        self._modes.must_wait.clear()
        self._renew_decoupler()
        for name in [*self._laws.blocks]:
            self._define_anew(name)
        for output in self._outputs.values():
            output.start_afresh()
        for pulse in self._pulses.values():
            pulse.left_on = False
        for device in self._devices.values():
            device.samples = {}

    def stopping(self) -> None:
        self._awake_since = math.inf
        for block in self._laws.blocks.values():
            block.goal_has_excuse = True

    def stopped(self) -> None:
        plc = self._devices["plc"]
        excused = plc.was_troubled(self._ticked_at) or plc.hung_up_at >= self._ticked_at
        excused |= max(self._standby_until, self._paused_until) >= self._ticked_at
        for name, pulse in self._pulses.items():
            require(excused or not pulse.left_on, 9, f"the gateway has stopped, and left {name} on")

    def reloading(self) -> None:
        moves = self.wishes.on_disk[""]["port"] != self.wishes.loaded[""]["port"]
        self._is_leaving = moves and bool(self._pulses)
        for block in self._laws.blocks.values():
            block.goal_has_excuse = True

    def reloaded(self, now: float) -> None:
        before, outer = self.wishes.loaded[""], self._laws.blocks["A"]
        keeps_output = self._scheme.kind == "cascade" and not outer.is_free
        for name in {x for loop in self.wishes.load() for x in self._scheme.chain_of(loop)}:
            if name in self._laws.blocks:
                self._define_anew(name)
        if (after := self.wishes.loaded[""])["port"] != before["port"]:
            self._in_flight = {}
            for pulse in self._pulses.values():
                pulse.left_on = False
            for output in self._outputs.values():
                output.start_afresh()
        elif keeps_output:
            outer.is_free = False
        if any(after[key] != before[key] for key in ("port", "coupling")):
            self._renew_decoupler()
        if after != before:
            self._link_changed_at = now
        self._awake_since, self._is_leaving = now, False

    def paused(self, until: float) -> None:
        self._paused_until, self._awake_since = until, max(self._awake_since, until)

    def standby(self, until: float) -> None:
        self._standby_until = until
        self._modes.ready_for.clear()
        for output in self._outputs.values():
            output.given_up = True
            if output.valve.offset is not None or output.valve.pulse or output.unconfirmed:
                self._laws.disturb(output.name)

    def relieved(self) -> None:
        """Another gateway has been active."""
        turns = {**self._laws.turns}
        for name in [*self._laws.blocks]:
            self._define_anew(name)
        self._laws.turns = turns
        for output in self._outputs.values():
            output.start_afresh()

    def changing(self, loop: str, mode: object) -> None:
        self._laws.blocks[loop].goal_has_excuse |= mode not in (None, "manual")

    def changed(self, loop: str, now: float, **fields: object) -> None:
        block, modes = self._laws.blocks[loop], self._modes
        if "mode" in fields:
            if loop in modes.may_wait or loop in self.wishes.in_doubt:
                self._laws.disturb(loop)
            if fields["mode"] != self.wishes.of(loop, "mode"):
                block.retune()
                block.goal = None
                if (self._scheme.kind, loop) == ("cascade", "C"):
                    self._laws.blocks["A"].disturb()
                if self._scheme.junction(self._scheme.parts[loop].out):
                    self._note_new_mode_at_junction(loop, fields["mode"])
            modes.must_wait.discard(loop)
            if loop not in self._had_bad_input:
                modes.may_wait.discard(loop)
        if "kp" in fields:
            block.retune()
        for key in fields.keys() - {"output"}:
            self.wishes.change(loop, key, fields[key])
        if "output" in fields:
            block.goal, block.goal_waits_since = fields["output"], now
            block.goal_has_excuse = block.is_free or bool(block.output and block.output.unconfirmed)

    def reported_dropped(self, loop: str) -> None:
        block = self._laws.blocks[loop]
        if block.goal is not None:
            require(block.goal_has_excuse, 8, f"the move of {loop} is dropped for no cause")
        if not block.output:
            self._laws.disturb(loop)
        block.goal = None

    def has_let_go(self, valve: str) -> bool:
        """Whether the gateway knows that this valve is someone else's, and has no write for it."""
        tick = self._tick
        denied = tick and (tick.standby or tick.served.get(f"{valve}.granted") == 0)
        return bool(denied) and not any(each.is_reading for each in self._devices.values())

    def idle(self, now: float) -> None:
        """Ticks must keep coming."""
        scheme, since = self._scheme, max(self._ticked_at, self._awake_since)
        devices = self._devices.values()
        slow = any(each.slow_at >= since or each.was_troubled(since) for each in devices)
        reply = 1.1 * scheme.timeout if slow else max(each.habits.latency for each in devices)
        what = f"there has been no tick for {now - since:.3f} s"
        require(now - since <= 3 * scheme.period + 8 * reply, 6, what)

    def written(self, writes: dict[str, float], now: float, *, applied: bool) -> None:
        """A request has reached a device."""
        age = now - self._inputs.read_at
        time_limit = self._scheme.period + 1.1 * self._scheme.timeout
        for tag, value in writes.items():
            goes_off = value == 0 and (tag.endswith("ready") or tag in self._pulses)
            is_farewell = goes_off and (self._awake_since == math.inf or self._is_leaving)
            intended = self._unsent.pop(tag, math.nan)
            of_this_tick = is_among(value, [intended]) and age <= 3 * time_limit
            require(of_this_tick or is_farewell, 1, f"{tag} gets {value}, which is of no tick")
            if pulse := self._pulses.get(tag):
                pulse.left_on = value == 1 if applied else pulse.left_on
                if applied and intended == intended and pulse.duty == pulse.duty:
                    self._note_applied(pulse, pulse.duty)
            elif output := self._outputs.get(tag):
                low, high = output.limits
                require(low <= value <= high, 1, f"{tag} gets {value}, outside its limits")
                if applied:
                    self._note_applied(output, intended)
        duties = {tag: self._pulses[tag].duty for tag in writes.keys() & self._pulses.keys()}
        self._in_flight = {tag: x for tag, x in (writes | duties).items() if x == x}

    def confirmed(self) -> None:
        for tag, value in self._in_flight.items():
            if output := self._outputs.get(tag):
                output.note_confirmed(value)
                for block in self._laws.blocks.values():
                    if block.output is output and is_among(value, [block.goal or math.nan]):
                        block.goal = None

    def judge(self, tick: Tick, now: float) -> None:
        writes = {**tick.writes}
        self._judge_delivery()
        self._take_inputs(tick, now)
        if self._is_leaving:  # its pulses may have been shut down already
            self._unsent, self._tick, self._ticked_at = writes, tick, now
            return
        self._note_who_has_the_valves(tick)
        self._modes.judge(tick)
        self._judge_time(tick, now)
        self._judge_moves(tick, now)
        self._laws.judge(tick, now)
        for name in tick.writes.keys() & self._outputs.keys():
            self._outputs[name].note_sent(tick.writes[name])
        self._unsent, self._tick, self._ticked_at = writes, tick, now
        self.counts["ticks"] += 1
        self.counts["closed"] += sum(claim.is_closed for claim in tick.claims.values())
        self.counts["loop ticks"] += len(tick.claims)

    def _note_new_mode_at_junction(self, loop: str, mode: object) -> None:
        # Closed on a bad input, it may start afresh for `on_fault` before that has arrived.
        valves = self._scheme.valves_at(self._scheme.parts[loop].out)
        falls_back = loop in self._had_bad_input and any(x.on_fault is not None for x in valves)
        if "off" in (mode, self.wishes.of(loop, "mode")) or mode == "manual" or falls_back:
            self._laws.disturb(loop)

    def _renew_decoupler(self) -> None:
        if decoupling := self._laws.decoupling:
            decoupling.start_afresh(self.wishes.loaded[""]["coupling"])

    def _define_anew(self, name: str) -> None:
        if elements := self._laws.elements.get(name):
            elements.may_start_afresh()
        if decoupling := self._laws.decoupling:
            decoupling.lose_sight()
        self._laws.turns.pop(name, None)
        self._laws.blocks[name].retune()
        self._laws.disturb(name)
        self._modes.ready_for.clear()

    def _note_applied(self, output: Output, value: float) -> None:
        if output.name in self._laws.falling_back:
            self._laws.disturb(output.name)
        output.note_applied(value)

    def _judge_delivery(self) -> None:
        plc = self._devices["plc"]
        troubled = plc.was_troubled(self._ticked_at) or plc.hung_up_at >= self._ticked_at
        troubled |= max(self._link_changed_at, self._standby_until) >= self._ticked_at
        lost, paused = [*self._unsent], self._paused_until >= self._inputs.read_at
        require(not lost or troubled or paused, 6, f"{lost} never got to the device")
        for output in self._outputs.values():
            has_moved = len(output.known) > 1 or output.given_up
            if output.unconfirmed and output.valve.offset is not None and has_moved:
                self._laws.disturb(output.name)  # its position cannot show which write arrived
            if troubled and output.name in (self._tick.writes if self._tick else ()):
                for name in self._scheme.chain_of(output.name) if output.unconfirmed else ():
                    self._modes.clear_for[name] = 0

    def _take_inputs(self, tick: Tick, now: float) -> None:
        scheme, inputs = self._scheme, self._inputs
        tick.paused = self._paused_until > self._ticked_at
        samples = inputs.take(tick, now, self._ticked_at, self._awake_since)
        tags = (tag.partition(".")[0] for tag in inputs.were_bad)
        self._had_bad_input = {name for tag in tags for name in scheme.chain_of(tag)}
        self._modes.may_wait |= {x.name for x in scheme.loops if x.waits} & self._had_bad_input
        for output in self._outputs.values():
            if (tag := output.valve.readback) in tick.served:
                moved = samples[tag].moved_by_others
                follows_write = self._tick and output.name in self._tick.writes and not tick.paused
                rounds = output.rounds_unforeseen(tick.served[tag], follows_write=follows_write)
                output.given_up |= rounds
                if moved or rounds or output.is_astray(tick.served[tag]):
                    self._laws.disturb(output.name)
                output.observe(tick.served[tag], tick.value(output.name), moved=moved)
            else:
                output.fell_blindly |= output.name in self._laws.falling_back
        # A tick that began on standby stays so to its end.
        says_standby = any("on standby" in claim.reason for claim in tick.claims.values())
        is_idle = not (tick.writes or self._modes.has_control(tick))
        may_be_standby = self._standby_until >= self._ticked_at and (says_standby or is_idle)
        tick.standby = self._standby_until > now or may_be_standby

    def _judge_time(self, tick: Tick, now: float) -> None:
        if self._tick:
            tick.periods = tick.number - self._tick.number
            passed = (now - self._ticked_at) / self._scheme.period
            what = f"a tick counts {tick.periods} periods, and {passed:.2f} have passed"
            require(tick.periods > 0 and abs(tick.periods - passed) < 1.001, 6, what)

    def _note_who_has_the_valves(self, tick: Tick) -> None:
        for output in self._outputs.values():
            is_out_of_sight = tick.standby and output.valve.readback not in tick.served
            output.given_up |= tick.standby
            if output.given_up and self._scheme.junctions and output.name != "VB":
                self._laws.disturb(output.name)  # its loops start from it until it is written
            if is_out_of_sight or self._modes.is_given_up(output.valve, tick):
                output.given_up = True
                self._laws.disturb(output.name)
        for loop in self._scheme.loops:
            if inner := tick.claims.get(loop.out):
                is_off = tick.claims[loop.name].target == "off" or loop.name in self.wishes.in_doubt
                if is_off or inner.target != "cascade":
                    self._laws.blocks[loop.name].disturb()

    def _judge_moves(self, tick: Tick, now: float) -> None:
        for block in self._laws.blocks.values():
            if block.goal is not None:
                if tick.claims[block.name].mode != "manual":
                    block.goal_has_excuse = True
                    if not block.output:
                        self._laws.disturb(block.name)
                waited = now - max(block.goal_waits_since, self._awake_since)
                patience = _TIME_TO_REPORT + 3 * self._scheme.period + 8 * self._scheme.timeout
                what = f"the move of {block.name} to {block.goal} is neither made nor reported"
                require(waited < patience, 8, what)
