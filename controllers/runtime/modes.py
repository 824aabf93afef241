"""The rules that give each outlet its actual mode, and its output block a drive. No arithmetic."""

from collections.abc import Sequence
from dataclasses import replace

from controllers.blocks.core.loop import Mode
from controllers.blocks.core.outlet import InputStatus, Junction, Outlet
from controllers.blocks.core.status import EFFECT, TARGET_DRIVE, Cause, Drive, Reason, Status
from controllers.runtime.graph import Graph, Node

_FALLS_BACK = (Cause.BAD_INPUT, Cause.WAITING, Cause.OVERFLOW)
# These must not hide other trouble.
_LEAST_WEIGHT = {Cause.NOT_GRANTED: 1, Cause.PARTNER_FAULT: 2}


class ModeRules:
    """Finds the reason that keeps an outlet from its target, and looks its effect up in `EFFECT`.

    The reason is its own input's, or it comes from downstream, or from its junction.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.targets = {x.name: x.loop.mode if x.loop else Mode.AUTO for x in graph.outlets}
        self.bad: set[str] = set()
        """Signals."""
        self.trouble: dict[str, Cause] = {}
        """What is wrong with an outlet's output."""
        self.waiting: set[str] = set()
        self.withheld: dict[str, str] = {}
        """The loops whose target is in doubt, and why."""
        self.standing_by = False
        self.statuses: dict[str, Status] = {}
        self._objections: dict[Node, Reason | None] = {}
        """Why each junction of the chain at hand does not simply pass its inputs on."""

    def apply(self, chain: Sequence[Outlet]) -> None:
        """Update the statuses of one chain, given from the devices outward."""
        self._objections = {}
        # Where one junction feeds another, the trouble of either concerns both.
        for _ in chain:
            before = self._objections.copy()
            for outlet in chain:
                if outlet.loop:
                    self.statuses[outlet.name] = self._of_loop(outlet)
                elif outlet.number == 0:
                    self._decide_junction(self._graph.node_of[outlet.name])
            if self._objections == before or len(self._objections) == 1:
                return

    def _of_loop(self, outlet: Outlet) -> Status:
        name, target = outlet.name, self.targets[outlet.name]
        junction = self._graph.junction_fed_by(name)
        objection = self._objections[self._graph.fed[name]] if junction else None
        stop, reason = _stop(junction, objection), self._withheld(name)
        opens = (
            junction and stop and stop.cause is Cause.PARTNER_OPEN and junction.is_opened_by(target)
        )
        if not (reason or opens):
            reason = self._bad_input(outlet) or stop or self._output_trouble(outlet)
            if objection and (
                objection.cause is not Cause.PARTNER_FAULT or target is not Mode.MANUAL
            ):
                reason = reason or objection
        status = self._status(outlet, target, reason)
        if stop and target is not Mode.OFF:
            return replace(status, drive=EFFECT[stop.cause][1] or Drive.PAUSE)
        return status

    def _decide_junction(self, node: Node) -> None:
        """Its outputs move together or not at all."""
        junction, outlets = node.source, [self._graph[name] for name in node.outs]
        assert isinstance(junction, Junction)
        inputs = [*map(self._input_status, node.feeders)]
        upstream = (
            (x.source, self._objections.get(x))
            for x in map(self._graph.node_of.__getitem__, node.feeders)
        )
        reasons = [
            *map(self._withheld, node.feeders),
            *(self._or_fault(each, inputs) for each in junction.objections(inputs)),
            *map(self._bad_input, outlets),
            *(Reason(Cause.BAD_INPUT, s, "state") for s in junction.signals() if s in self.bad),
            *map(self._output_trouble, outlets),
            *(self._objections.get(self._graph.fed[x]) for x in node.outs if x in self._graph.fed),
            # A stop comes with the offers. Lesser trouble upstream only takes `ready` down.
            *(x for source, x in upstream if isinstance(source, Junction) and not _stop(source, x)),
        ]
        weighed = sorted(filter(None, reasons), key=lambda x: _LEAST_WEIGHT.get(x.cause, 0))
        self._objections[node] = objection = weighed[0] if weighed else None
        target, controls = _joint_target(inputs), any(each.controls for each in inputs)
        for outlet in outlets:
            status = self._status(outlet, target, objection)
            if not _stop(junction, objection):
                status = replace(status, drive=Drive.RUN if controls else Drive.RELAY)
            elif status.drive in (Drive.RUN, Drive.HOLD):
                # Only an output whose own writes are in doubt tries again, and from where it is.
                own = self._output_trouble(outlet)
                if own is None or EFFECT[own.cause][1] is not None:
                    status = replace(status, drive=Drive.PAUSE)
                elif target is not Mode.MANUAL:
                    status = replace(status, drive=Drive.RETRY)
            self.statuses[outlet.name] = status

    def _or_fault(self, objection: Reason | None, inputs: Sequence[InputStatus]) -> Reason | None:
        """An `on_fault` or a pulse anywhere after a selector counts for more than its loops."""
        if objection and objection.cause is Cause.PARTNER_FAULT:
            moved = (self._graph[name].out for name in self._graph.downstream(objection.subject))
            if any(out.on_fault is not None or out.pulse for out in moved):
                return next(each.fault for each in inputs if each.name == objection.subject)
        return objection

    def _input_status(self, name: str) -> InputStatus:
        outlet = self._graph[name]
        if outlet.loop:
            target, fault = self.targets[name], self._bad_input(outlet)
            return InputStatus(name, target, fault, TARGET_DRIVE[target] is Drive.RUN and not fault)
        inputs = [*map(self._input_status, outlet.feeders)]
        assert isinstance(outlet.source, Junction)
        stop = _stop(outlet.source, self._objections.get(self._graph.node_of[name]))
        if stop and stop.cause is Cause.PARTNER_OPEN:
            return InputStatus(stop.subject, Mode.OFF, None, controls=False)
        return InputStatus(name, _joint_target(inputs), stop, any(each.controls for each in inputs))

    def _status(self, outlet: Outlet, target: Mode, reason: Reason | None) -> Status:
        if target is Mode.OFF:
            return Status(target, Drive.IDLE)
        if reason is None and target is Mode.CASCADE:
            outer = self._loop_that_is_off(outlet.feeders[0])
            reason = Reason(Cause.OUTER_OFF, outer) if outer else None
        if reason is None:
            return Status(target, TARGET_DRIVE[target], ready=True)
        mode, drive, ready = EFFECT[reason.cause]
        if self.standing_by:
            ready = None
        elif reason.cause in _FALLS_BACK and TARGET_DRIVE[target] is Drive.RUN:
            if outlet.loop and outlet.loop.waits_for_operator and reason.cause is Cause.BAD_INPUT:
                self.waiting.add(outlet.name)
            if outlet.out.on_fault is not None and self._has_actuator(outlet):
                drive = Drive.FALL_BACK
        return Status(mode, drive or TARGET_DRIVE[target], reason, ready)

    def _loop_that_is_off(self, name: str) -> str | None:
        """One of the loops that an outlet has its value from, if all of them are off."""
        source = self._graph[name].source
        if not isinstance(source, Junction):
            return name if self.targets[name] is Mode.OFF else None
        loops = (
            [] if source.is_relative else [*map(self._loop_that_is_off, self._graph[name].feeders)]
        )
        return loops[0] if loops and all(loops) else None

    def _withheld(self, name: str) -> Reason | None:
        why = self.withheld.get(name)
        return Reason(Cause.WITHHELD, name, why) if why else None

    def _bad_input(self, outlet: Outlet) -> Reason | None:
        target = self.targets[outlet.name]
        if self.bad:
            needed = outlet.inputs if TARGET_DRIVE[target] is Drive.RUN else {}
            if target is Mode.CASCADE:
                needed.pop("setpoint", None)
            roles = ("read-back", outlet.readback), ("grant", outlet.out.handshake.granted)
            for role, name in (*needed.items(), *roles):
                if name in self.bad:
                    return Reason(Cause.BAD_INPUT, name, role)
        return Reason(Cause.WAITING, outlet.name) if outlet.name in self.waiting else None

    def _output_trouble(self, outlet: Outlet) -> Reason | None:
        if self.standing_by:
            return Reason(Cause.STANDBY, outlet.name)
        if not self._is_heard(outlet):
            return Reason(Cause.NOT_LISTENING, str(outlet.out.to))
        if cause := self.trouble.get(outlet.name):
            return Reason(cause, outlet.out.to or outlet.name)
        return None

    def _is_heard(self, outlet: Outlet) -> bool:
        inner = self._graph.fed.get(outlet.name)
        if inner is None or isinstance(inner.source, Junction):
            return True
        return self.statuses[inner.source.name].mode is Mode.CASCADE

    def _has_actuator(self, outlet: Outlet) -> bool:
        return self._is_heard(outlet) and self.trouble.get(outlet.name) is not Cause.NOT_GRANTED


def _stop(junction: Junction | None, objection: Reason | None) -> Reason | None:
    """The objection, unless the loops go on in spite of it.

    With one loop of a selector in fault, the others guard their limits. And only a valve that is
    asked to move can show whether it is still stuck.
    """
    goes_on = objection and objection.cause in (Cause.PARTNER_FAULT, Cause.NOT_FOLLOWED)
    return objection if junction and not goes_on else None


def _joint_target(inputs: Sequence[InputStatus]) -> Mode:
    targets = {each.target for each in inputs} - {Mode.OFF}
    return Mode.MANUAL if targets == {Mode.MANUAL} else Mode.AUTO
