"""All that `check` has to say about a configuration that loads."""

import asyncio
from pathlib import Path
from typing import Any

from gateway.config import Config
from gateway.config.soundness import complaints, verdicts
from gateway.scan.plan import group_scans, plan_warnings
from gateway.system.notation import format_duration


def review(config: Config, path: Path, *, connect: bool) -> dict[str, Any]:
    """The command's JSON."""
    scans, judged = group_scans(config), verdicts(config)
    scan_of: dict[str, str] = {}
    for scan in scans:
        scan_of |= dict.fromkeys((outlet.name for outlet in scan.outlets), scan.name)
    mixed_by = {loop: each.name for each in config.decouplers for loop in each.loops}
    errors = [f"{path}: {each}" for each in complaints(judged, stable=False)]
    warnings = config.warnings + plan_warnings(config) + complaints(judged, stable=None)
    if exposure := config.http.exposure(config.http.listen):
        warnings.append(exposure)
    loops = []
    for loop in config.loops:
        verdict = judged.get(loop.name)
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
    if connect:
        from gateway.workbench.commissioning.survey import survey

        found = asyncio.run(survey(config))
        errors += found.errors
        warnings += found.warnings
        result["tags"] = [
            {
                "name": name,
                "device": tag.device,
                "address": tag.address,
                "value": found.values[name],
                "unit": tag.unit,
                "problem": found.problems.get(name),
            }
            for name, tag in config.tags.items()
        ]
    return {"ok": not errors} | result
