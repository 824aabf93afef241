"""A loop's controller as a plain table, the form in which it is changed and saved at run time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter

from controllers import Loop
from controllers.laws.form import Form
from gateway.config.controller_tables import ControllerTable
from gateway.config.problems import Problems

_TABLE: TypeAdapter[ControllerTable] = TypeAdapter(ControllerTable)


def table_of(controller: ControllerTable) -> dict[str, Any]:
    table = controller.model_dump(by_alias=True, exclude_none=True)
    return table | {"kind": controller.kind.strip().lower()}


def has_integral_action(form: Form, scheduled_ki: Sequence[float] | None) -> bool:
    return form.integrates and any(scheduled_ki or [form.gains[1]])


def retuned(loop: Loop, table: Mapping[str, Any]) -> tuple[Loop, dict[str, Any]]:
    """The loop with this controller, and the table in its plain form. Raises ValueError."""
    problems = Problems()
    with problems.at("gains"):
        controller = _TABLE.validate_python(dict(table))
        form = (law := controller.law()).compile(loop.period)
        scheduled_ki = loop.schedule.ki if loop.schedule else None
        if loop.bias is not None and has_integral_action(form, scheduled_ki):
            raise ValueError(f"{loop.name} has a bias, which applies only without integral action")
        return replace(loop, law=law), table_of(controller)
    raise ValueError("\n".join(problems.errors))
