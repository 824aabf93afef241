"""What the models of a configuration say about its gains.

The analysis is imported where it is needed, so that only a file with models pays for it.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from controllers import Loop
from controllers.laws.elements import Element
from gateway.config.load import Config, Models
from gateway.config.problems import dotted
from gateway.system.errors import RunError

if TYPE_CHECKING:
    from controllers.analysis import SystemVerdict
    from gateway.config.systems import System
    from gateway.config.verdicts import Verdict

_MOST_SHOWN = 100


class Finding(NamedTuple):
    key: str
    text: str
    is_unstable: bool
    """If not, it is a doubt: a loop could not be judged, or is stable only just."""

    def __str__(self) -> str:
        return f"{self.key}: {self.text}"


def verdict_on(loop: Loop, model: Models, elements: Sequence[Element] = ()) -> "Verdict":
    from gateway.config.verdicts import judge_loop

    return judge_loop(loop, model, elements)


def verdicts(config: Config) -> dict[str, "Verdict"]:
    """On each loop that has a model, alone."""
    models = ((loop, config.designs[loop.name].model) for loop in config.loops)
    parts_of = config.graph.linear_parts
    return {x.name: verdict_on(x, model, parts_of(x.name)) for x, model in models if model}


def systems(config: Config) -> list["System"]:
    if not (config.processes or config.decouplers or config.graph.outer_of):
        return []
    from gateway.config.systems import systems_of

    return systems_of(config)


def findings(
    of_loops: Mapping[str, "Verdict"], of_systems: Mapping["System", "SystemVerdict"]
) -> Iterator[Finding]:
    for name, verdict in of_loops.items():
        if text := verdict.reason or verdict.warning:
            yield Finding(dotted(("loops", name, "controller")), text, verdict.stable is False)
    for system, whole in of_systems.items():
        if whole.reason and system.is_of_note:
            yield Finding(system.key, whole.reason, whole.stable is False)
        yield from (Finding(system.key, text, False) for text in whole.warnings)


def findings_on(config: Config) -> list[Finding]:
    """All of them, without the cost of any system's margins."""
    has_models = config.processes or any(design.model for design in config.designs.values())
    noted = [x for x in systems(config) if x.is_of_note] if has_models or config.decouplers else []
    return [*findings(verdicts(config), {each: each.verdict() for each in noted})]


def refuse_unstable(config: Config, path: Path) -> list[str]:
    """Raises RunError. Returns warnings for the loops that are in doubt."""
    found = findings_on(config)
    if unstable := [each for each in found if each.is_unstable]:
        raise RunError("\n".join(f"{path}: {each}" for each in unstable[:_MOST_SHOWN]))
    return [*map(str, found)]
