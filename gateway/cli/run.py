import asyncio
import logging

from gateway.cli.common import (
    AsJson,
    ConfigFile,
    Duration,
    StopWithStdin,
    print_json,
    reporting_errors,
    seconds_of,
)
from gateway.log import logging_to_stderr
from gateway.notation import Endpoint
from gateway.processes import listen_on, stop_event

log = logging.getLogger(__name__)


def run(
    config: ConfigFile,
    duration: Duration = None,
    as_json: AsJson = False,
    stop_with_stdin: StopWithStdin = False,
) -> None:
    """Run the loops of a configuration until SIGINT or SIGTERM."""

    async def main() -> None:
        stop = stop_event(with_stdin=stop_with_stdin)  # first, so that an early signal is clean too
        from gateway.config import load_config
        from gateway.service import serve

        seconds, loaded = seconds_of(duration), load_config(config)
        with listen_on(loaded.listen, f"http.listen in {config}") as listener:
            url = f"http://{Endpoint(*listener.getsockname()[:2])}"
            for warning in loaded.warnings:
                log.warning("%s: %s", config, warning)
            log.info("running %s; status and metrics at %s", config, url)
            if as_json:
                print_json({"ok": True, "url": url})
            await serve(loaded, listener, stop, seconds)

    with reporting_errors(as_json), logging_to_stderr():
        asyncio.run(main())
