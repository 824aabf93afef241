"""A whole configuration with the printed tables in it, judged as `check` judges it."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from controllers.analysis import SystemVerdict
from gateway.config.load import Config, config_of
from gateway.config.problems import ConfigError
from gateway.config.soundness import systems
from gateway.workbench.tuning.coupled.actuators import with_input_gains
from gateway.workbench.tuning.coupled.existing import any_setpoint, section
from gateway.workbench.tuning.coupled.subject import Subject
from gateway.workbench.tuning.coupled.tables import Tables

_MOST_SHOWN = 3


class Pasted:
    def __init__(self, subject: Subject, tables: Tables) -> None:
        self._loops, self._faults = [*tables.loops], list[str]()
        self._config: Config | None = None
        try:
            self._config = config_of(_merged(subject, tables), subject.path)
        except ConfigError as error:
            self._faults = [x.removeprefix(f"{subject.path}: ") for x in error.problems]

    def verdict(self, factors: Mapping[str, float] = {}) -> SystemVerdict:
        """With the gains of some inputs times `factors`, of which no decoupler knows."""
        if (config := self._config) is None:
            faults = "; ".join(self._faults[:_MOST_SHOWN])
            reason = f"`check` refuses the file with these tables in it: {faults}"
            return SystemVerdict(self._loops, None, reason)
        processes = {
            name: with_input_gains(each, factors) for name, each in config.processes.items()
        }
        found = systems(replace(config, processes=processes))
        return next(x for x in found if self._loops[0] in x.loops).verdict(margins=True)


def _merged(subject: Subject, tables: Tables) -> dict[str, Any]:
    old, printed = subject.tables, tomllib.loads(tables.toml)
    for name in tables.without_setpoint:  # a warning asks for one
        printed["loops"][name]["setpoint"] = any_setpoint(old, printed["loops"][name]["pv"])
    kept = {k: v for k, v in section(old, "decouplers").items() if k not in tables.replaced}
    return old | {
        "loops": section(old, "loops") | printed["loops"],
        "decouplers": kept | printed.get("decouplers", {}),
    }
