import asyncio
import logging
from typing import Annotated

import typer

from gateway.cli.common import Duration, check_speed, endpoint_of, reporting_errors, seconds_of
from gateway.system.log import logging_to_stderr
from gateway.system.processes import stop_event


def demo(
    duration: Duration = None,
    listen: Annotated[
        str,
        typer.Option(metavar="HOST:PORT", help="For the console. Port 0 is any free one."),
    ] = "127.0.0.1:0",
    speed: Annotated[
        float, typer.Option(metavar="X", help="Run the superheater this many times real time.")
    ] = 25.0,
) -> None:
    """Watch the gateway control two simulated plants."""

    async def main() -> None:
        stop, seconds = stop_event(), seconds_of(duration)
        endpoint = endpoint_of(listen, "--listen")
        check_speed(speed, 1, 50)
        from gateway.cli.demo_view import demo_view
        from gateway.workbench.demo.run import run_demo

        with demo_view() as view:
            await run_demo(view, endpoint, speed, seconds, stop)

    with reporting_errors(), logging_to_stderr(logging.WARNING):
        asyncio.run(main())
