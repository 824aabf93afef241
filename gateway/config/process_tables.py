"""The `[processes]` tables: what the valves do to the measurements."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from controllers import Process, ProcessMatrix
from controllers.models.matrix import MAX_SIGNALS
from gateway.config.problems import ConfigError, Problems
from gateway.config.text import read_toml
from gateway.config.values import Number, Table, Text, check_text


def _number_as_text(value: object) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return repr(value) if is_number else value


def _parses(rows: list[list[str]]) -> list[list[str]]:
    ProcessMatrix.parse(rows)
    return rows


ModelMatrix = Annotated[
    list[list[Annotated[str, BeforeValidator(_number_as_text)]]], AfterValidator(_parses)
]
Signals = Annotated[list[Text], Field(min_length=1, max_length=MAX_SIGNALS)]


class ProcessTable(Table):
    inputs: Signals = Field(description="the tags that move it: valves, or measured values")
    outputs: Signals = Field(description="the tags that it moves")
    model: ModelMatrix = Field(
        description='a row for each output, with a model for each input; "0" for no effect'
    )
    at: dict[Text, Number] = Field(
        default_factory=dict,
        max_length=MAX_SIGNALS,
        description="the operating point at which the model holds, such as { load = 70 }",
    )

    def process(self, name: str) -> Process:
        return Process(name, self.inputs, self.outputs, ProcessMatrix.parse(self.model), self.at)


def read_processes(path: Path) -> tuple[list[Process], dict[str, Any]]:
    """Those of any TOML file, and all its tables, of which no other is checked.

    Raises ConfigError.
    """
    try:
        tables = read_toml(path)
    except ValueError as error:
        raise ConfigError(path, [str(error)]) from None
    problems, processes, section = Problems(), [], tables.get("processes")
    if not (section and isinstance(section, dict)):
        raise ConfigError(path, ["has no [processes.NAME] table; `loopwright identify` prints one"])
    for name, table in section.items():
        with problems.at("processes", name):
            processes.append(ProcessTable.model_validate(table).process(check_text(name)))
    if problems.errors:
        raise ConfigError(path, problems.errors)
    return processes, tables
