import asyncio
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.cli.common import (
    AsJson,
    Duration,
    StopWithStdin,
    check_speed,
    print_json,
    reporting_errors,
    seconds_of,
)
from gateway.cli.sim_options import SPEEDS, Address, Seed, Speed, endpoints_of, span_of, write_text
from gateway.system.errors import InputError
from gateway.system.log import logging_to_stderr
from gateway.system.notation import format_duration
from gateway.system.processes import stop_event, wait_at_most

_PLANTS = (
    "turbine, superheater, heater, sludge, motor, sopdt, column, quadruple-tank, "
    "quadruple-tank-nmp, a plant's file, or one scenario."
)


def sim(
    plants: Annotated[list[str], typer.Argument(metavar="PLANT", help=_PLANTS)],
    opcua: Address = None,
    modbus: Address = None,
    speed: Speed = 1.0,
    lockstep: Annotated[
        str | None, typer.Option(metavar="D", help="Let this long pass at each change of sim.step.")
    ] = None,
    handshake: Annotated[
        bool, typer.Option("--handshake", help="Put each valve under a control block.")
    ] = False,
    watchdog: Annotated[
        str | None, typer.Option(metavar="D", help="A block sheds after this long. [default: 3s]")
    ] = None,
    lenient: Annotated[
        bool, typer.Option("--lenient", help="Take OPC UA writes with timestamps, of any type.")
    ] = False,
    seed: Seed = None,
    map_file: Annotated[
        Path | None,
        typer.Option("--map", metavar="FILE", help="Only write the tag map as CSV; - prints it."),
    ] = None,
    duration: Duration = None,
    as_json: AsJson = False,
    stop_with_stdin: StopWithStdin = False,
) -> None:
    """Serve simulated plants, and print their tag map.

    With neither --opcua nor --modbus it serves both, on 127.0.0.1:4840 and 127.0.0.1:5020.
    """

    async def main() -> None:
        stop, seconds = stop_event(with_stdin=stop_with_stdin), seconds_of(duration)
        check_speed(speed, *SPEEDS)
        endpoints = endpoints_of(opcua, modbus)
        if watchdog and not handshake:
            raise InputError("--watchdog needs --handshake")
        from gateway.workbench.scenario.site import build_site
        from gateway.workbench.simulator.serving import simulator
        from gateway.workbench.simulator.tag_map import describe, map_csv

        site = build_site(
            plants,
            speed=speed,
            lockstep=span_of(lockstep, "--lockstep") if lockstep else None,
            watchdog=span_of(watchdog or "3s", "--watchdog") if handshake else None,
            lenient=lenient,
            seed=seed,
        )
        if map_file:
            if not (as_json and str(map_file) == "-"):
                write_text(map_file, [map_csv(site)], "--map")
            if as_json:
                print_json({"ok": True, **describe(site)})
            return
        async with simulator(site, *endpoints) as served:
            (print_json if as_json else _print_map)({"ok": True, **served})
            await wait_at_most(stop, seconds)

    with reporting_errors(as_json), logging_to_stderr():
        asyncio.run(main())


def _print_map(served: dict[str, Any]) -> None:
    from gateway.cli.tables import console, table

    stepping = [tag for tag in served["controls"] if tag["name"].startswith("sim.step")]
    rows = (
        [
            tag["name"],
            tag["modbus"],
            "read, write" if tag["writable"] else "read",
            "{:g} to {:g}".format(*tag["range"]),
            tag["unit"],
        ]
        for tag in served["tags"] + (stepping if served["lockstep"] else [])
    )
    console().print(table(["tag", "Modbus", "access", ">range", ""], rows))
    print("\n`--map FILE` lists the 16-bit registers and the fault switches too.")
    if served["opcua"]:
        print(f"OPC UA  {served['opcua']}, nodes such as {served['tags'][0]['opcua']}")
    if served["modbus"]:
        print(
            f"Modbus  {served['modbus']}, unit {served['unit_id']}, float32, {served['byte_order']}"
        )
    if served["lockstep"]:
        pace = f"in lockstep, {format_duration(served['lockstep'])} at each change of sim.step"
    else:
        pace = "in real time" if served["speed"] == 1 else f"at {served['speed']:g} times real time"
    print(f"Running {pace}. Ctrl-C stops it.", flush=True)
