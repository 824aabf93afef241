import logging
import sys
from typing import Annotated, Any

import typer

from gateway.cli.common import AsJson, ConfigFile, print_json, reporting_errors
from gateway.system.log import logging_to_stderr, printable
from gateway.system.scheduling import forbid_blas_threads

_LOOP_COLUMNS = ("name", "mode", "period", "pv", "out", "scan")


def check(
    config: ConfigFile,
    connect: Annotated[bool, typer.Option("--connect", help="Also read every tag once.")] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a configuration, and judge its loops on their models. It never writes."""
    forbid_blas_threads()
    from gateway.config import load_config
    from gateway.system.pacing import without_collections
    from gateway.workbench.commissioning.review import review

    with reporting_errors(as_json), logging_to_stderr(logging.CRITICAL), without_collections():
        result = review(load_config(config), config, connect=connect)
    if as_json:
        print_json(result)
    else:
        _print_tables(result)
        for warning in result["warnings"]:
            print(f"warning: {config}: {warning}")
    for error in result["errors"]:
        print(f"error: {printable(error)}", file=sys.stderr)
    if result["errors"]:
        raise typer.Exit(1)
    if not as_json:
        print(f"{config} is valid{', and every tag reads well' if connect else ''}.")


def _print_tables(result: dict[str, Any]) -> None:
    from gateway.cli.long_table import print_table

    unseen = {name for x in result["systems"] if x["stable"] is None for name in x["loops"]}
    loops = (
        [*map(x.get, _LOOP_COLUMNS), _verdict(x, x["name"] in unseen)] for x in result["loops"]
    )
    print_table([*_LOOP_COLUMNS, "on its model"], list(loops))
    if systems := [each for each in result["systems"] if len(each["loops"]) > 1]:
        rows = ([", ".join(each["loops"]), _together(each), _integrity(each)] for each in systems)
        print_table(["coupled loops", "together", "with one in manual"], list(rows))
    if tags := result.get("tags"):
        rows = ([t["name"], t["device"], t["address"], _value(t["value"]), t["unit"]] for t in tags)
        print_table(["tag", "device", "address", ">value", ""], list(rows))


def _verdict(loop: dict[str, Any], among_unjudged: bool) -> str:
    if not loop["stable"]:
        return "not judged" if loop["stable"] is None else "UNSTABLE"
    peak = (loop["margins"] or {}).get("ms")
    word = "FRAGILE" if loop.get("warning") else "stable"
    if among_unjudged:
        return f"{word} alone"
    return f"{word}, Ms {peak:.2f}" if peak else word


def _together(system: dict[str, Any]) -> str:
    if not system["stable"]:
        return "not judged" if system["stable"] is None else "UNSTABLE"
    from controllers.analysis import SystemMargins

    return f"{'FRAGILE' if system['fragile'] else 'stable'}, {SystemMargins(**system['margins'])}"


def _integrity(system: dict[str, Any]) -> str:
    if not (integrity := system["integrity"]):
        return ""
    if needed := [name for name, holds in integrity.items() if holds is False]:
        return f"UNSTABLE without {' or '.join(needed)}"
    return "stable" if all(integrity.values()) else "not judged"


def _value(value: float | None) -> str:
    return "bad" if value is None else f"{value:.7g}"
