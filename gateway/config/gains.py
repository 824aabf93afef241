"""A loop's controller as a plain table, the form in which it is changed and saved at run time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from controllers import Loop
from controllers.laws.form import Form
from gateway.config.controller_tables import ControllerTable, PidTable, parsed
from gateway.config.problems import Problems
from gateway.config.spans import Spans


def has_integral_action(form: Form, scheduled_ki: Sequence[float] | None) -> bool:
    return form.integrates and any(scheduled_ki or [form.gains[1]])


def require_parallel_gains(controller: ControllerTable) -> None:
    """For a schedule that lists kp, ki or kd. A scheduled kp would move ti and td unasked."""
    if not isinstance(controller, PidTable):
        raise ValueError("only pid and fopid have kp, ki and kd; schedule gain instead")
    if controller.kp is None:
        raise ValueError(
            "lists kp, ki or kd, which the controller does not use; schedule gain, which "
            "multiplies kc and keeps ti and td, or write the controller with kp, ki and kd"
        )


def retuned(loop: Loop, spans: Spans, table: Mapping[str, Any]) -> tuple[Loop, dict[str, Any]]:
    """The loop with this controller, and the table in its plain form. Raises ValueError."""
    problems = Problems()
    with problems.at("gains"):
        controller = parsed(dict(table))
        form = (law := controller.law(loop.period, spans)).compile(loop.period)
        scheduled_ki = loop.schedule.ki if loop.schedule else None
        if loop.bias is not None and has_integral_action(form, scheduled_ki):
            raise ValueError(f"{loop.name} has a bias, which applies only without integral action")
        return replace(loop, law=law), controller.plain()
    raise ValueError("\n".join(problems.errors))
