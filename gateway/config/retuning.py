"""Changes some gains of a controller, in whichever form they are asked for.

The table is first rewritten in the form of the request, so the gains that stay are those of that
form: a new kc keeps ti and td, and a new kp keeps ki and kd.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter

from controllers import Loop, Schedule
from controllers.laws.pid_forms import PidForm, from_parallel
from gateway.config.controller_tables import PidTable, parsed
from gateway.config.gain_keys import (
    GAIN_KEYS,
    PARALLEL_KEYS,
    TIME_FORM_KEYS,
    FormName,
    require_one_form,
)
from gateway.config.problems import Problems
from gateway.config.spans import NO_SPANS, Spans

Plain = dict[str, Any]

_FORM: TypeAdapter[PidForm] = TypeAdapter(FormName)
# Fewer digits for times, so that 60 s comes back from kp/ki as 60.
_GAIN_DIGITS, _TIME_DIGITS = 15, 12


def merged(loop: Loop, spans: Spans, table: Plain, request: Plain, in_file: Plain) -> Plain:
    """The `table` in force with the request's keys, yet to be validated. Raises ValueError."""
    if request.get("kind", table["kind"]) != table["kind"]:
        raise ValueError("gains.kind: changes only in the file, with a reload")
    if not isinstance(now := parsed(table), PidTable) or request.keys().isdisjoint(GAIN_KEYS):
        return table | request
    problems, form = Problems(), None
    with problems.at("gains", "form"):
        form = _FORM.validate_python(request["form"]) if "form" in request else None
    for key in request.keys() & {*GAIN_KEYS} - {"form", "ti", "td"}:
        if request[key] is None:
            problems.add(("gains", key), "must be a number")
    _refuse_scheduled(loop, request, form, problems)
    if not problems.errors:
        with problems.at("gains"):
            require_one_form(request, form)
            form = form or _form_meant(request, table, in_file)
            return _with_gains(now, form, request, loop.period, spans)
    raise ValueError("\n".join(problems.errors))


def in_all_forms(
    table: Plain, period: float | None, spans: Spans = NO_SPANS, schedule: Schedule | None = None
) -> Plain | None:
    """None unless it is a PID. A form that cannot express the gains is None too."""
    if not isinstance(now := parsed(table), PidTable):
        return None
    forms: Plain = {"form": now.written_form, "tf": _filter_time(now, period, spans)}
    forms |= dict.fromkeys(form.value for form in PidForm)
    for form in [PidForm.PARALLEL] if _scheduled(schedule) else PidForm:
        with suppress(ValueError):
            gains = forms[form.value] = _gains_in(now, form, spans)
            if form is not PidForm.PARALLEL:
                gains["pb"] = now.pb if form is now.written_form else None
                if not gains["pb"] and gains["kc"] > 0:
                    gains["pb"] = _rounded(spans.invert(gains["kc"]), _TIME_DIGITS)
    return forms


def as_published(loop: Loop, spans: Spans, table: Plain, in_file: Plain) -> Plain:
    """A program that reads kp from a loop goes on finding it after someone has set ti."""
    if "kp" not in in_file or "kp" in table or not isinstance(now := parsed(table), PidTable):
        return table
    return _rewritten(now, PidForm.PARALLEL, loop.period, spans)


def differences(loop: Loop, spans: Spans, old: Plain, new: Plain) -> list[tuple[str, Any, Any]]:
    """For the journal: each key that changes, with both of its values in the new table's form."""
    before, after = parsed(old), parsed(new)
    if isinstance(before, PidTable) and isinstance(after, PidTable):
        with suppress(ValueError):
            form = after.written_form
            old = _rewritten(before, form, loop.period, spans, band="pb" in new)
            if "form" in new and PidForm.SERIES in (form, before.written_form):
                old["form"] = before.written_form.value  # the same keys now mean something else
        if "tf" in old and "tf" not in new and after.td:
            new = new | {"tf": _filter_time(after, loop.period, spans)}
    pairs = ((key, old.get(key), new.get(key)) for key in new | old)
    return [(key, was, now) for key, was, now in pairs if was != now]


def _refuse_scheduled(loop: Loop, request: Plain, form: PidForm | None, problems: Problems) -> None:
    scheduled = _scheduled(loop.schedule)
    for key in request:
        if key in scheduled:
            problems.add(("gains", key), "is scheduled; change the schedule in the file")
        elif scheduled and (key in TIME_FORM_KEYS or (key == "form" and form != PidForm.PARALLEL)):
            problems.add(
                ("gains", key),
                f"does not apply while a schedule sets {', '.join(scheduled)}; "
                "change the schedule in the file, or those of kp, ki and kd that it leaves",
            )


def _scheduled(schedule: Schedule | None) -> list[str]:
    return [key for key in PARALLEL_KEYS if getattr(schedule, key, None)]


def _form_meant(request: Plain, table: Plain, in_file: Plain) -> PidForm:
    if request.keys().isdisjoint(TIME_FORM_KEYS):
        return PidForm.PARALLEL
    return PidForm(table.get("form") or in_file.get("form") or PidForm.ISA)


def _with_gains(now: PidTable, form: PidForm, request: Plain, period: float, spans: Spans) -> Plain:
    if "pb" in request:
        spans.invert(1)  # names the range that is missing
    band = now.pb is not None and "kc" not in request
    try:
        table = _rewritten(now, form, period, spans, band=band)
    except ValueError as error:
        _, ki, kd = now.parallel_gains(spans)
        needed = ["pb" if "pb" in request else "kc", *["ti"] * bool(ki), *["td"] * bool(kd)]
        if not request.keys() >= set(needed):
            raise ValueError(
                f'the gains in force have no form "{form}", as {error}; '
                f"give all of {', '.join(needed)}, or change kp, ki or kd"
            ) from None
        table = _without_gains(now) | {"form": form.value}
    if "pb" in request:
        table.pop("kc", None)
    if "td" in request and now.tf is None:
        table.pop("tf", None)  # nobody chose the filter, so it follows td
    return table | request


def _rewritten(
    now: PidTable, form: PidForm, period: float, spans: Spans, *, band: bool = False
) -> Plain:
    """The same law, filter included, in this form. Raises ValueError if there is none."""
    gains = _gains_in(now, form, spans)
    if band and "kc" in gains and (kc := gains.pop("kc")):
        same = now.pb and form is now.written_form
        gains = {"pb": now.pb if same else _rounded(spans.invert(kc), _TIME_DIGITS)} | gains
    if form is not PidForm.PARALLEL:
        gains = {"form": form.value} | {k: v for k, v in gains.items() if v is not None}
    table = {"kind": None} | gains | _without_gains(now)
    if form is not now.written_form and (tf := _filter_time(now, period, spans)):
        table["tf"] = tf
    return table


def _gains_in(now: PidTable, form: PidForm, spans: Spans) -> Plain:
    if form is PidForm.PARALLEL:
        gains = now.parallel_gains(spans)._asdict()
        return gains if now.kp is not None else _all_rounded(gains, _GAIN_DIGITS)
    if form is now.written_form:
        return now.gain_and_times(spans)._asdict()
    now.require_orders_for(form)
    return _all_rounded(from_parallel(now.parallel_gains(spans), form)._asdict(), _TIME_DIGITS)


def _filter_time(now: PidTable, period: float | None, spans: Spans) -> float | None:
    """That in effect; None without derivative action."""
    law = now.law(period, spans)
    return (law.filter_time(period) if period else law.tf) if law.kd else None


def _without_gains(now: PidTable) -> Plain:
    return {key: value for key, value in now.plain().items() if key not in GAIN_KEYS}


def _all_rounded(gains: Mapping[str, float | None], digits: int) -> Plain:
    return {key: value and _rounded(value, digits) for key, value in gains.items()}


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
