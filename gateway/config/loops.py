"""Turns loop and decoupler tables into what a bank runs, and checks that they fit together."""

from collections.abc import Collection
from dataclasses import replace

from controllers import Decoupler, Feedforward, Fopid, Law, Loop, Mode, Schedule
from controllers.runtime.law_bank import feedforward_filter
from controllers.runtime.wiring import Wiring, ticks_per_step
from gateway.config.controller_tables import PidTable
from gateway.config.gains import has_integral_action, require_parallel_gains
from gateway.config.loop_tables import DecouplerTable, LoopTable, StateFeedbackTable
from gateway.config.outputs import OutputBuilder, limits_of
from gateway.config.problems import Key, Problems
from gateway.config.spans import Spans, spans_of
from gateway.config.tags import TagBook

_BALANCE_PERIODS = 100
_UNTIL_SCALED = Spans(1.0, 1.0)


class LoopBuilder:
    def __init__(self, book: TagBook, loop_names: Collection[str], problems: Problems) -> None:
        self.loops: dict[str, Loop] = {}
        self.decouplers: list[Decoupler] = []
        self._book, self._problems = book, problems
        self._outputs = OutputBuilder(book, loop_names, problems)
        self._decoupler_of: dict[str, str] = {}
        self._with_band: dict[str, PidTable] = {}

    def add_loop(self, name: str, table: LoopTable) -> None:
        key: Key = ("loops", name)
        pv = self._book.name_of(table.pv, (*key, "pv"))
        measured = self._book.tags.get(pv)
        limits = limits_of(
            table.setpoint_limits or (measured.range if measured else None), table.setpoint_rate
        )
        setpoint = table.setpoint
        if isinstance(setpoint, float):
            if not limits.low <= setpoint <= limits.high:
                source = "setpoint_limits" if table.setpoint_limits else f"the range of {pv}"
                self._problems.add(
                    (*key, "setpoint"),
                    f"must lie within {source}, {limits.low:g} to {limits.high:g}",
                )
        elif setpoint is not None:
            setpoint = self._book.name_of(setpoint, (*key, "setpoint"))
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
        )
        if "mode" not in table.model_fields_set:
            self._problems.warn(
                (*key, "mode"), 'is not set, so the loop is "off" and writes nothing'
            )

    def add_decoupler(self, name: str, table: DecouplerTable) -> None:
        key: Key = ("decouplers", name)
        for loop in table.loops:
            if loop in self._decoupler_of:
                other = self._decoupler_of[loop]
                self._problems.add((*key, "loops"), f"{loop} is already a loop of {other}")
            self._decoupler_of[loop] = name
        periods = {self.loops[loop].period for loop in table.loops if loop in self.loops}
        if len(periods) > 1:
            self._problems.add((*key, "loops"), "must all have the same period")
        outputs = []
        for number, output in enumerate(table.outputs):
            place = (*key, "outputs", number)
            if output.out is None:
                self._problems.add((*place, "out"), "is required: a tag or a loop")
            else:
                outputs.append(self._outputs.build(output, min(periods, default=0), place))
        states = table.states if isinstance(table, StateFeedbackTable) else []
        tags = [self._book.name_of(tag, (*key, "states", n)) for n, tag in enumerate(states)]
        with self._problems.at(*key):
            matrices = table.matrices()
            size = len(matrices.f)
            if {len(table.loops), len(table.outputs)} != {size}:
                raise ValueError(f"its matrices are for {size} loops and {size} outputs")
            self.decouplers.append(Decoupler(name, matrices, table.loops, outputs, tags))

    def scale_bands(self) -> None:
        """After the last loop, since an outer loop's pb may rest on its inner loop's span."""
        tags = self._book.tags
        for name, controller in self._with_band.items():
            loop = self.loops[name]
            if loop.pv in tags and (not (to := loop.out.to) or to in tags or to in self.loops):
                with self._problems.at("loops", name, "controller"):
                    law = controller.law(loop.period, spans_of(loop, tags, self.loops))
                    self.loops[name] = replace(loop, law=law)

    def check_wiring(self, in_doubt: Collection[str]) -> None:
        """`in_doubt` holds the loops that a faulty table mentions, and may drive or decouple."""
        for name, loop in self.loops.items():
            key = ("loops", name)
            decoupler = self._decoupler_of.get(name)
            if decoupler and loop.out.to:
                self._problems.add(
                    (*key, "out"), f"decoupler {decoupler} takes this output; remove it"
                )
            if not (decoupler or loop.out.to or name in in_doubt):
                self._problems.add((*key, "out"), "is required: a tag, or a loop for a cascade")
            if name in self._outputs.drivers or name in in_doubt:
                continue
            if loop.mode is Mode.CASCADE:
                self._problems.add((*key, "mode"), f'no loop has out = "{name}"; use "auto"')
            elif loop.setpoint is None:
                self._problems.add((*key, "setpoint"), "is required: a number or a tag")
        with self._problems.at("loops"):
            self._check_chains(self._sound_wiring())

    def _sound_wiring(self) -> Wiring:
        """The wiring without what is already reported, so that circles are found in any case."""
        taken: set[str | None] = set()

        def first_claim(to: str | None) -> str | None:
            unique = None if to in taken else to
            taken.add(to)
            return unique

        loops = [
            replace(loop, out=replace(loop.out, to=first_claim(loop.out.to)))
            for loop in self.loops.values()
        ]
        return Wiring(loops, [] if self._problems.errors else self.decouplers)

    def _check_chains(self, wiring: Wiring) -> None:
        for chain in wiring.chains():
            fastest = min(chain, key=lambda row: row.period)
            for row in (row for row in chain if row.name in self.loops):
                with self._problems.at("loops", row.name, "period"):
                    ticks_per_step(row.period, fastest.period)
        for inner, outer in wiring.outer.items():
            if (mode := self.loops[inner].mode) is not Mode.CASCADE:
                self._problems.warn(
                    ("loops", inner, "mode"), f'is "{mode}", not "cascade", so {outer} only tracks'
                )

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
        feedforward = Feedforward(tag, given.gain, given.lead, given.lag)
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
