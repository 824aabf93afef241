"""Turns loop tables into what a bank runs."""

from dataclasses import replace

from controllers import (
    Feedforward,
    Fopid,
    Law,
    Limits,
    Loop,
    Ratio,
    Schedule,
    SmithPredictor,
    parse_model,
)
from controllers.runtime import Graph, feedforward_filter
from gateway.config.controller_tables import PidTable
from gateway.config.gains import has_integral_action, require_parallel_gains
from gateway.config.loop_tables import LoopTable, RatioTable
from gateway.config.outputs import OutputBuilder, limits_of
from gateway.config.problems import Key, Problems
from gateway.config.spans import Spans, spans_of
from gateway.config.structures import UNBOUNDED_RATIO
from gateway.config.tags import TagBook

_BALANCE_PERIODS = 100
_UNTIL_SCALED = Spans(1.0, 1.0)


class LoopBuilder:
    def __init__(self, book: TagBook, outputs: OutputBuilder, problems: Problems) -> None:
        self.loops: dict[str, Loop] = {}
        self._book, self._outputs, self._problems = book, outputs, problems
        self._with_band: dict[str, PidTable] = {}

    def add_loop(self, name: str, table: LoopTable) -> None:
        key: Key = ("loops", name)
        pv = self._book.name_of(table.pv, (*key, "pv"))
        setpoint, limits, ratio = self._setpoint(table, pv, key)
        balance_time = table.balance_time
        self.loops[name] = Loop(
            name=name,
            period=table.period,
            law=self._law(name, table, key),
            action=table.action,
            pv=pv,
            out=self._outputs.build(table, table.period, key),
            setpoint=setpoint,
            mode=table.mode,
            setpoint_limits=limits,
            feedforward=self._feedforward(table, (*key, "feedforward")),
            schedule=self._schedule(table, (*key, "schedule")),
            bias=table.bias,
            balance_time=_BALANCE_PERIODS * table.period if balance_time is None else balance_time,
            waits_for_operator=table.resume == "operator",
            ratio=ratio,
            pv_filter=table.pv_filter,
            gap=table.gap,
            predictor=self._predictor(table, (*key, "predictor")),
        )
        self._check_gap(table.gap, pv, (*key, "gap"))
        if "mode" not in table.model_fields_set:
            self._problems.warn(
                (*key, "mode"), 'is not set, so the loop is "off" and writes nothing'
            )

    def scale_bands(self, graph: Graph | None) -> bool:
        """After the last table, as a pb may rest on the span of what the loop drives.

        Returns whether any loop has one.
        """
        tags = self._book.tags
        for name, controller in self._with_band.items():
            loop = self.loops[name]
            to = loop.out.to
            if graph or (loop.pv in tags and (not to or to in tags or to in self.loops)):
                with self._problems.at("loops", name, "controller"):
                    out = graph[name].out if graph else loop.out
                    law = controller.law(loop.period, spans_of(loop, out, tags, self.loops))
                    self.loops[name] = replace(loop, law=law)
        return bool(self._with_band)

    def _setpoint(
        self, table: LoopTable, pv: str, key: Key
    ) -> tuple[float | str | None, Limits, Ratio | None]:
        measured, given, ratio = self._book.tags.get(pv), table.setpoint, None
        span, source = measured.range if measured else None, f"the range of {pv}"
        if isinstance(given, RatioTable):
            of = self._book.name_of(given.of, (*key, "setpoint", "of"))
            if of in (pv, table.out):
                self._problems.add(
                    (*key, "setpoint", "of"), "is the loop's own PV or output; name the other flow"
                )
            if table.setpoint_rate and not table.setpoint_limits:
                self._problems.add((*key, "setpoint_limits"), UNBOUNDED_RATIO)
            ratio, given = Ratio(of, limits_of(span, None)), given.ratio
            span = (0.0, Limits.high) if given >= 0 else None
        if table.setpoint_limits:
            span, source = table.setpoint_limits, "setpoint_limits"
        limits = limits_of(span, table.setpoint_rate)
        if given is None:
            return None, limits, ratio
        if not isinstance(given, float):
            return self._book.name_of(given, (*key, "setpoint")), limits, ratio
        if not limits.low <= given <= limits.high:
            note = "; they limit the ratio" if ratio else ""
            self._problems.add(
                (*key, "setpoint"),
                f"must lie within {source}, {limits.low:g} to {limits.high:g}{note}",
            )
        return given, limits, ratio

    def _check_gap(self, gap: float, pv: str, key: Key) -> None:
        span = self._book.tags[pv].range if gap and pv in self._book.tags else None
        if span and gap >= span[1] - span[0]:
            self._problems.add(key, f"covers the range of {pv}, so the loop would never act")

    def _predictor(self, table: LoopTable, key: Key) -> SmithPredictor | None:
        if table.predictor:
            with self._problems.at(*key):
                if table.schedule and table.schedule.model:
                    raise ValueError("needs one model, and the schedule has one for each point")
                if table.model is None:
                    raise ValueError("needs the loop's model; `loopwright identify` finds one")
                predictor = SmithPredictor(parse_model(table.model))
                predictor.compile(table.period)
                return predictor
        return None

    def _law(self, name: str, table: LoopTable, key: Key) -> Law:
        if table.balance_time is not None and table.bias is None:
            self._problems.add((*key, "balance_time"), "applies only with a bias; remove it")
        with self._problems.at(*key, "controller"):
            form = (law := table.controller.law(table.period, _UNTIL_SCALED)).compile(table.period)
            scheduled_ki = table.schedule.ki if table.schedule else None
            if table.bias is not None and has_integral_action(form, scheduled_ki):
                self._problems.add(
                    (*key, "bias"), "applies only without integral action; remove it"
                )
            if isinstance(table.controller, PidTable) and table.controller.pb:
                self._with_band[name] = table.controller
            return law
        return Fopid(kp=0)  # never run: the problem is on record

    def _feedforward(self, table: LoopTable, key: Key) -> Feedforward | None:
        if not (given := table.feedforward):
            return None
        tag = self._book.name_of(given.tag, (*key, "tag"))
        feedforward = Feedforward(tag, given.gain, given.lead, given.lag, given.dead_time)
        with self._problems.at(*key):
            feedforward_filter(feedforward, table.period)
        return feedforward

    def _schedule(self, table: LoopTable, key: Key) -> Schedule | None:
        if not (given := table.schedule):
            return None
        if given.kp or given.ki or given.kd:
            with self._problems.at(*key):
                require_parallel_gains(table.controller)
        if given.model and len(given.model) != len(given.at):
            self._problems.add((*key, "model"), f"needs {len(given.at)} models, one for each of at")
        if given.model and table.model:
            self._problems.add((*key, "model"), "takes the place of the loop's model; keep one")
        tag = self._book.name_of(given.tag, (*key, "tag"))
        with self._problems.at(*key):
            return Schedule(tag, given.at, given.kp, given.ki, given.kd, given.gain)
        return None
