import shlex
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import AsJson, print_json, reporting_errors
from gateway.system.errors import InputError


def init(
    file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("loopwright.toml"),
    plant: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Control one bundled plant, or a plant's file."),
    ] = None,
    handshake: Annotated[
        bool, typer.Option("--handshake", help="With --plant: go through the DCS's control block.")
    ] = False,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="With --plant: where `sim` serves it."),
    ] = None,
    loops: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With --plant: your own loops, as `tune` saves them."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented starter configuration."""
    from gateway.workbench.starter.template import starter_config

    with reporting_errors(as_json):
        if plant is None and (handshake or url):
            raise InputError("--handshake and --url need --plant NAME")
        if loops and (plant is None or handshake):
            raise InputError("--loops needs --plant NAME, and does not go with --handshake")
        text = starter_config() if plant is None else _for_plant(plant, url, handshake, loops)
        try:
            with file.open("x", encoding="utf-8") as new:
                new.write(text)
        except FileExistsError:
            raise InputError(f"{file} exists and was left alone; name another file") from None
        except OSError as error:
            raise InputError(f"{file} cannot be written: {error.strerror}") from None
    if as_json:
        print_json({"ok": True, "file": str(file)})
    else:
        print(f"Wrote {file}. To try it, in two terminals:\n")
        served = shlex.quote(plant) if plant else "turbine superheater"
        print(f"  loopwright sim {served}{' --handshake' * handshake}")
        print(f"  loopwright run {shlex.quote(str(file))}")


def _for_plant(plant: str, url: str | None, handshake: bool, loops: Path | None) -> str:
    from gateway.links.url import parse_url
    from gateway.workbench.starter.plants import SIM_URL, plant_config, with_own_loops

    try:
        where = str(parse_url(url or SIM_URL))
    except ValueError as error:
        raise InputError(f"--url {error}") from None
    if loops:
        return with_own_loops(plant, where, loops)
    return plant_config(plant, where, handshake=handshake)
