import asyncio
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import (
    AsJson,
    ConfigFile,
    Duration,
    StopWithStdin,
    endpoint_of,
    print_json,
    reporting_errors,
    seconds_of,
)
from gateway.system.log import LogFormat, logging_to_stderr
from gateway.system.processes import hangup_event, stop_event
from gateway.system.scheduling import forbid_blas_threads


def run(
    config: ConfigFile,
    shadow: Annotated[bool, typer.Option("--shadow", help="Compute, and never write.")] = False,
    duration: Duration = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Instead of the file's http.listen.")
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", readable=False, help="Instead of the file's state_dir."),
    ] = None,
    log_format: Annotated[LogFormat, typer.Option(case_sensitive=False)] = LogFormat.TEXT,
    priority: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=99, help="Real-time priority for the scan (Linux)."),
    ] = None,
    cpu: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=8191, help="Pin the scan to this CPU (Linux)."),
    ] = None,
    as_json: AsJson = False,
    stop_with_stdin: StopWithStdin = False,
) -> None:
    """Run the loops of a configuration until SIGINT or SIGTERM. SIGHUP reloads it."""

    def announce(url: str) -> None:
        if as_json:
            print_json({"ok": True, "url": url})

    async def main() -> None:
        # First, so that an early signal is clean too.
        stop, hangup = stop_event(with_stdin=stop_with_stdin), hangup_event()
        forbid_blas_threads()
        from gateway.service.lifetime import Options, serve

        endpoint = None if listen is None else endpoint_of(listen, "--listen")
        options = Options(
            shadow, endpoint, seconds_of(duration), log_format, priority, cpu, state_dir
        )
        await serve(config, options, stop, hangup, announce)

    with reporting_errors(as_json), logging_to_stderr(layout=log_format):
        asyncio.run(main())
