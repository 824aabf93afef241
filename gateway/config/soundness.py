"""What the models of a configuration say about its gains."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from controllers import Loop
from controllers.laws.elements import Element
from gateway.config.load import Config, Models
from gateway.config.problems import dotted
from gateway.system.errors import RunError

if TYPE_CHECKING:
    from gateway.config.verdicts import Verdict

_MOST_SHOWN = 100


def verdict_on(loop: Loop, model: Models, elements: Sequence[Element] = ()) -> "Verdict":
    from gateway.config.verdicts import judge_loop  # only a file with models pays for this

    return judge_loop(loop, model, elements)


def verdicts(config: Config) -> dict[str, "Verdict"]:
    models = ((loop, config.designs[loop.name].model) for loop in config.loops)
    parts_of = config.graph.linear_parts
    return {x.name: verdict_on(x, model, parts_of(x.name)) for x, model in models if model}


def complaints(judged: dict[str, "Verdict"], *, stable: bool | None) -> list[str]:
    """Why loops are unstable (`stable` is False), or in doubt (None).

    A loop is in doubt if it could not be judged, or is stable only very near to its model.
    """
    return [
        f"{dotted(('loops', name, 'controller'))}: {verdict.reason or verdict.warning}"
        for name, verdict in judged.items()
        if (None if verdict.warning else verdict.stable) is stable
    ]


def refuse_unstable(config: Config, path: Path) -> list[str]:
    """Raises RunError. Returns warnings for the loops that are in doubt."""
    judged = verdicts(config)
    if unstable := complaints(judged, stable=False):
        raise RunError("\n".join(f"{path}: {each}" for each in unstable[:_MOST_SHOWN]))
    return complaints(judged, stable=None)
