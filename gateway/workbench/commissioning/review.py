"""All that `check` has to say about a configuration that loads."""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gateway.config import Config
from gateway.config.soundness import findings, systems, verdicts
from gateway.scan.plan import group_scans, plan_warnings
from gateway.system.notation import format_duration

if TYPE_CHECKING:
    from controllers.analysis import SystemVerdict, Verdict
    from gateway.config.systems import System


def review(config: Config, path: Path, *, connect: bool) -> dict[str, Any]:
    """The command's JSON."""
    scans, judged = group_scans(config), verdicts(config)
    scan_of: dict[str, str] = {}
    for scan in scans:
        scan_of |= dict.fromkeys((outlet.name for outlet in scan.outlets), scan.name)
    mixed_by = {loop: each.name for each in config.decouplers for loop in each.loops}
    together = {system: system.verdict(margins=True) for system in systems(config)}
    system_of = {name: each for each in together.items() for name in each[0].loops}
    found = [*findings(judged, together)]
    errors = [f"{path}: {each}" for each in found if each.is_unstable]
    warnings = config.warnings + plan_warnings(config)
    warnings += [str(each) for each in found if not each.is_unstable]
    if exposure := config.http.exposure(config.http.listen):
        warnings.append(exposure)
    loops = []
    for loop in config.loops:
        verdict = judged.get(loop.name)
        if loop.name in system_of:
            verdict = _among_others(loop.name, verdict, *system_of[loop.name])
        loops.append(
            {
                "name": loop.name,
                "mode": loop.mode.value,
                "period": format_duration(loop.period),
                "pv": str(loop.pv),
                "out": loop.out.to or mixed_by[loop.name],
                "scan": scan_of[loop.name],
                "stable": verdict.stable if verdict else None,
                "margins": verdict.margins.as_json() if verdict and verdict.margins else None,
                **(verdict.model_error_json() if verdict else {}),
            }
        )
    result: dict[str, Any] = {"errors": errors, "warnings": warnings, "loops": loops}
    result["systems"] = [verdict.as_json() for verdict in together.values()]
    if connect:
        from gateway.workbench.commissioning.survey import survey

        surveyed = asyncio.run(survey(config))
        errors += surveyed.errors
        warnings += surveyed.warnings
        result["tags"] = [
            {
                "name": name,
                "device": tag.device,
                "address": tag.address,
                "value": surveyed.values[name],
                "unit": tag.unit,
                "problem": surveyed.problems.get(name),
            }
            for name, tag in config.tags.items()
        ]
    return {"ok": not errors} | result


def _among_others(
    name: str, alone: "Verdict | None", system: "System", whole: "SystemVerdict"
) -> "Verdict | None":
    """A loop's own model knows nothing of the other loops, so their verdict comes first."""
    if alone and alone.stable is False:
        return alone
    if whole.stable is None:
        return None if system.decouplers or system.is_modelled else alone
    from controllers.analysis import Verdict

    own = replace(alone or Verdict(None), stable=whole.stable)
    return replace(own, margins=whole.loop_margins.get(name))
