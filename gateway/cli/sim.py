import asyncio
from typing import Annotated, Any

import typer

from gateway.cli.common import (
    AsJson,
    Duration,
    StopWithStdin,
    check_speed,
    endpoint_of,
    print_json,
    reporting_errors,
    seconds_of,
)
from gateway.log import logging_to_stderr
from gateway.notation import SIM_MODBUS, SIM_OPCUA
from gateway.processes import stop_event, wait_at_most

Address = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Port 0 takes a free one.")]


def sim(
    plants: Annotated[list[str], typer.Argument(metavar="PLANT", help="turbine, superheater")],
    opcua: Address = None,
    modbus: Address = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1.0,
    handshake: Annotated[
        bool, typer.Option("--handshake", help="Put each valve under a control block.")
    ] = False,
    watchdog: Annotated[
        str, typer.Option(metavar="D", help="Real time after which a block sheds.")
    ] = "3s",
    duration: Duration = None,
    as_json: AsJson = False,
    stop_with_stdin: StopWithStdin = False,
) -> None:
    """Serve simulated plants, and print their tag map.

    With neither --opcua nor --modbus it serves both, on 127.0.0.1:4840 and 127.0.0.1:5020.
    """
    if opcua is None and modbus is None:
        opcua, modbus = str(SIM_OPCUA), str(SIM_MODBUS)

    async def main() -> None:
        stop, seconds = stop_event(with_stdin=stop_with_stdin), seconds_of(duration)
        check_speed(speed, 0.001, 10_000)
        on_opcua = None if opcua is None else endpoint_of(opcua, "--opcua")
        on_modbus = None if modbus is None else endpoint_of(modbus, "--modbus")
        from gateway.errors import InputError
        from gateway.workbench.simulator import simulator
        from sim_plants import PLANTS
        from sim_plants.dcs import Shedding, Site, Unit

        if unknown := [name for name in plants if name not in PLANTS]:
            raise InputError(f"no plant is called {unknown[0]!r}; there are: {', '.join(PLANTS)}")
        shedding = Shedding((seconds_of(watchdog) or 0) * speed) if handshake else None
        units = [Unit(PLANTS[name](), shedding=shedding) for name in dict.fromkeys(plants)]
        async with simulator(Site(units, speed), on_opcua, on_modbus) as served:
            (print_json if as_json else _print_map)({"ok": True, **served})
            await wait_at_most(stop, seconds)

    with reporting_errors(as_json), logging_to_stderr():
        asyncio.run(main())


def _print_map(served: dict[str, Any]) -> None:
    from gateway.cli.tables import console, table

    rows = (
        [
            tag["name"],
            tag["modbus"],
            "read, write" if tag["writable"] else "read",
            "{:g} to {:g}".format(*tag["range"]),
            tag["unit"],
        ]
        for tag in served["tags"]
    )
    console().print(table(["tag", "Modbus", "access", ">range", ""], rows))
    print()
    if served["opcua"]:
        print(f"OPC UA  {served['opcua']}, Floats such as {served['tags'][0]['opcua']}")
    if served["modbus"]:
        print(f"Modbus  {served['modbus']}, unit {served['unit_id']}, float32, ABCD")
    pace = "in" if served["speed"] == 1 else f"at {served['speed']:g} times"
    print(f"Running {pace} real time. Ctrl-C stops it.", flush=True)
