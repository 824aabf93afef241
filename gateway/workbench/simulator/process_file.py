"""A file with one `[processes]` table, such as `identify` prints, as the tables of a plant."""

import re
from typing import Any

from gateway.config.load import FileTable
from gateway.config.problems import Key, Problems, closest
from gateway.config.process_tables import ProcessTable

_LONGEST_NAME = 40
_FOREIGN = re.compile("[^A-Za-z0-9_.-]+|\\.{2,}")


def plant_tables(
    tables: dict[str, Any], problems: Problems, key: Key
) -> tuple[str, dict[str, Any]]:
    """The process's name, and the keys of a plant file. What only a gateway needs is left out.

    The file's own `inputs` and `outputs` add ranges and the like to some of the signals.
    """
    processes = tables["processes"]
    if not isinstance(processes, dict) or len(processes) != 1:
        found = f", not {', '.join(processes)}" if processes and isinstance(processes, dict) else ""
        problems.add((*key, "processes"), f"a plant is one [processes.NAME] table{found}")
        return "", {}
    ((name, raw),) = processes.items()
    plant = {each: value for each, value in tables.items() if each not in FileTable.model_fields}
    if "model" in plant:
        problems.add((*key, "model"), "stands in place of [processes]; remove one of them")
    with problems.at(*key, "processes", name):
        process = ProcessTable.model_validate(raw)
        process.process(name)
        plant["model"] = process.model
        for side, signals in ("inputs", process.inputs), ("outputs", process.outputs):
            plant[side] = _signal_tables(signals, plant.get(side, {}), problems, (*key, side))
    return name, plant


def _signal_tables(signals: list[str], given: object, problems: Problems, key: Key) -> object:
    names = [_tag_name(signal) for signal in signals]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise ValueError(f"two tags would be called {twice}; rename an input or output")
    if not isinstance(given, dict):
        problems.add(key, "must be tables here, as the process has the list of names")
        return {}
    tables = {_tag_name(name): table for name, table in given.items()}
    for name in (name for name in tables if name not in names):
        problems.add((*key, name), f"is not among the process's {key[-1]}; {closest(name, names)}")
    return {name: tables.get(name, {}) for name in names}


def _tag_name(heading: str) -> str:
    """A historian's heading, such as "Temp 1 (degC)", as a name that every protocol takes."""
    name = _FOREIGN.sub("_", heading).strip("_.-")
    return (name if name[:1].isalpha() else f"tag_{name}")[:_LONGEST_NAME].rstrip(".")
