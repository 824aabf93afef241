"""Judges a run by the ten rules of the scan, from what the devices served and were sent."""

import math
from collections import Counter

from benchmarks.deterministic.laws import Laws
from benchmarks.deterministic.modes import Modes
from benchmarks.deterministic.outputs import Output, is_among
from benchmarks.deterministic.plant import Plant
from benchmarks.deterministic.scheme import Scheme
from benchmarks.deterministic.tick import Tick, require
from benchmarks.deterministic.wishes import Wishes

_LONGEST_RETRY = 0.8
_IMPLAUSIBLE = 1000
_TIME_TO_REPORT = 2.0


class Oracle:
    """Each method raises ViolationError, or takes note of something that the world did."""

    def __init__(self, scheme: Scheme, plant: Plant, devices: dict) -> None:
        self.wishes, self.counts = Wishes(scheme), Counter[str]()
        self._scheme, self._devices = scheme, devices
        self._outputs = {name: Output(stem) for name, stem in plant.stems.items()}
        self._modes = Modes(scheme, self.wishes)
        self._laws = Laws(scheme, self.wishes, self._modes, self._outputs)
        self._awake_since = math.inf
        self._ticked_at = self._standby_until = self._link_changed_at = -math.inf
        self._tick: Tick | None = None
        self._unsent: dict[str, float] = {}
        self._in_flight: dict[str, float] = {}
        self._read_at = self._paused_for = self._paused_until = 0.0
        self._had_bad_input: set[str] = set()

    def started(self, now: float, state_trouble: str | None) -> None:
        self.wishes.start(state_trouble)
        self._awake_since, self._tick, self._unsent = now, None, {}
        self._modes.must_wait.clear()
        for name in [*self._laws.blocks]:
            self._define_anew(name)
        for output in self._outputs.values():
            output.start_afresh()
        for device in self._devices.values():
            device.samples = {}

    def stopping(self) -> None:
        self._awake_since = math.inf
        for block in self._laws.blocks.values():
            block.goal_has_excuse = True

    def reloading(self) -> None:
        for block in self._laws.blocks.values():
            block.goal_has_excuse = True

    def reloaded(self, now: float) -> None:
        before = self.wishes.loaded[""]
        for name in {x for loop in self.wishes.load() for x in self._scheme.chain_of(loop)}:
            if name in self._laws.blocks:
                self._define_anew(name)
        if (after := self.wishes.loaded[""])["port"] != before["port"]:
            self._in_flight = {}
            for output in self._outputs.values():
                output.start_afresh()
        if after != before:
            self._link_changed_at = now
        self._awake_since = now

    def paused(self, start: float, end: float) -> None:
        self._paused_for, self._paused_until = self._paused_for + end - start, end
        self._awake_since = max(self._awake_since, end)

    def standby(self, until: float) -> None:
        self._standby_until = until
        self._modes.ready_for.clear()
        for output in self._outputs.values():
            output.given_up = True
            if output.valve.offset is not None or output.unconfirmed:
                self._laws.disturb(output.name)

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
                if block.output and self._scheme.chain_of(loop) != [loop, block.output.name]:
                    self._laws.blocks["A"].disturb()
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
        slow = any(max(each.slow_at, each.troubled_at) >= since for each in devices)
        reply = 1.1 * scheme.timeout if slow else max(each.habits.latency for each in devices)
        what = f"there has been no tick for {now - since:.3f} s"
        require(now - since <= 3 * scheme.period + 8 * reply, 6, what)

    def written(self, writes: dict[str, float], now: float, *, applied: bool) -> None:
        """A request has reached a device."""
        age, shelf_life = now - self._read_at, self._scheme.period + 1.1 * self._scheme.timeout
        for tag, value in writes.items():
            is_farewell = self._awake_since == math.inf and value == 0 and tag.endswith("ready")
            intended = self._unsent.pop(tag, math.nan)
            of_this_tick = is_among(value, [intended]) and age <= 3 * shelf_life
            require(of_this_tick or is_farewell, 1, f"{tag} gets {value}, which is of no tick")
            if output := self._outputs.get(tag):
                low, high = output.limits
                require(low <= value <= high, 1, f"{tag} gets {value}, outside its limits")
                if applied:
                    self._note_applied(output, intended)
        self._in_flight = writes

    def confirmed(self) -> None:
        for tag, value in self._in_flight.items():
            if output := self._outputs.get(tag):
                output.note_confirmed(value)
                for block in self._laws.blocks.values():
                    if block.output is output and is_among(value, [block.goal or math.nan]):
                        block.goal = None

    def judge(self, tick: Tick, now: float) -> None:
        self._judge_delivery()
        self._take_inputs(tick, now)
        self._note_who_has_the_valves(tick)
        self._modes.judge(tick)
        self._laws.judge(tick, now)
        self._judge_moves(tick, now)
        for name in tick.writes.keys() & self._outputs.keys():
            self._outputs[name].note_sent(tick.writes[name])
        self._unsent, self._tick, self._ticked_at, self._paused_for = {**tick.writes}, tick, now, 0
        self.counts["ticks"] += 1
        self.counts["closed"] += sum(claim.is_closed for claim in tick.claims.values())
        self.counts["loop ticks"] += len(tick.claims)

    def _define_anew(self, name: str) -> None:
        self._laws.turns.pop(name, None)
        self._laws.blocks[name].retune()
        self._laws.disturb(name)
        self._modes.ready_for.clear()

    def _note_applied(self, output: Output, value: float) -> None:
        moves = not all(is_among(value, [each]) for each in output.known) or not output.known
        if moves and output.name in self._laws.falling_back:
            self._laws.disturb(output.name)
        output.note_applied(value)

    def _was_troubled(self, device) -> bool:
        """Since the last tick; or before it, with no new connection by then."""
        is_down = device.is_cut_off or device.recovered_at >= self._ticked_at
        return device.troubled_at >= self._ticked_at or is_down

    def _judge_delivery(self) -> None:
        plc = self._devices["plc"]
        troubled = self._was_troubled(plc) or plc.hung_up_at >= self._ticked_at
        troubled |= max(self._link_changed_at, self._standby_until) >= self._ticked_at
        lost, paused = [*self._unsent], self._paused_until >= self._read_at
        require(not lost or troubled or paused, 6, f"{lost} never got to the device")
        for output in self._outputs.values():
            if output.unconfirmed and output.valve.offset is not None and len(output.known) > 1:
                self._laws.disturb(output.name)  # its position cannot show which write arrived
            if troubled and output.name in (self._tick.writes if self._tick else ()):
                for name in self._scheme.chain_of(output.name) if output.unconfirmed else ():
                    self._modes.clear_for[name] = 0

    def _take_inputs(self, tick: Tick, now: float) -> None:
        scheme, samples, bad = self._scheme, {}, set()
        for name, device in self._devices.items():
            if (
                self._was_troubled(device) and self._paused_for
            ):  # those of before the pause were put aside
                fresh = (x for x in device.samples.items() if x[1].time >= self._paused_until)
                device.samples = dict(fresh) if self._finds_no_input(name, tick) else device.samples
            if not device.samples:
                self._judge_silence(name, device, now)
            samples |= device.samples
            if self._was_troubled(device):
                bad |= {tag for tag, on in scheme.tags.items() if on == name}
            bad |= device.served_bad
            device.samples, device.served_bad = {}, set()
        tick.served = {tag: x.value for tag, x in samples.items() if abs(x.value) < _IMPLAUSIBLE}
        self._read_at = min((each.time for each in samples.values()), default=now)
        if not all(device.troubled_at < self._read_at for device in self._devices.values()):
            self._read_at = now  # a timeout has held up the others' values
        self._had_bad_input = {x for tag in bad for x in scheme.chain_of(tag.partition(".")[0])}
        self._modes.may_wait |= {x.name for x in scheme.loops if x.waits} & self._had_bad_input
        for output in self._outputs.values():
            if (tag := output.valve.readback) in tick.served:
                moved = samples[tag].moved_by_others
                if moved or output.is_astray(tick.served[tag]):
                    self._laws.disturb(output.name)
                output.observe(tick.served[tag], tick.value(output.name), moved=moved)
            else:
                output.fell_blindly |= output.name in self._laws.falling_back
        if self._tick:
            tick.periods = tick.number - self._tick.number
            passed = (now - self._ticked_at) / scheme.period
            what = f"a tick counts {tick.periods} periods, and {passed:.2f} have passed"
            require(tick.periods > 0 and abs(tick.periods - passed) < 1.001, 6, what)
        tick.paused = self._paused_for > 0
        says_standby = any("on standby" in claim.reason for claim in tick.claims.values())
        is_uncertain = self._standby_until >= self._ticked_at
        is_idle = not (tick.writes or self._modes.has_control(tick))
        tick.standby = self._standby_until > now or (is_uncertain and (says_standby or is_idle))

    def _finds_no_input(self, device: str, tick: Tick) -> bool:
        tags = [tag for tag, on in self._scheme.tags.items() if on == device]
        return any(f" {tag} is bad" in x.reason for tag in tags for x in tick.claims.values())

    def _judge_silence(self, name: str, device, now: float) -> None:
        """The gateway has done without this device."""
        require(self._was_troubled(device), 10, f"{name} is sound, and was not read")
        since = max(device.troubled_at, self._awake_since)
        longest = _LONGEST_RETRY + 2.2 * self._scheme.timeout
        require(not device.is_cut_off or now - since < longest, 10, f"{name} is not reconnected")

    def _note_who_has_the_valves(self, tick: Tick) -> None:
        for output in self._outputs.values():
            valve, claims = output.valve, [tick.claims[x.name] for x in self._modes.driving(output.valve)]  # fmt: skip
            is_open = any(claim.target == "off" or "waits for an operator, as" in claim.reason for claim in claims)  # fmt: skip
            is_open |= any("same decoupler" in claim.reason for claim in claims)
            is_open |= self._scheme.kind == "state-feedback" and len(claims) > 1 and any(claim.target == "manual" for claim in claims)  # fmt: skip
            is_open |= any("not granted" in claim.reason for claim in claims)
            is_open |= valve.handshake and tick.value(f"{valve.name}.granted") != 1
            output.given_up |= tick.standby
            is_lost = tick.standby and valve.readback not in tick.served
            if is_open or is_lost:
                output.given_up = True
                self._laws.disturb(valve.name)
        for loop in self._scheme.loops:
            inner = tick.claims.get(loop.out)
            if inner and (inner.target != "cascade" or tick.claims[loop.name].target == "off" or loop.name in self.wishes.in_doubt):  # fmt: skip
                self._laws.blocks[loop.name].disturb()

    def _judge_moves(self, tick: Tick, now: float) -> None:
        for block in self._laws.blocks.values():
            if block.goal is not None:
                block.goal_has_excuse |= tick.claims[block.name].mode != "manual"
                waited = now - max(block.goal_waits_since, self._awake_since)
                patience = _TIME_TO_REPORT + 3 * self._scheme.period + 8 * self._scheme.timeout
                what = f"the move of {block.name} to {block.goal} is neither made nor reported"
                require(waited < patience, 8, what)
