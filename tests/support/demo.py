"""The demo, in real processes."""

import re
from contextlib import asynccontextmanager, suppress

from tests.support.commands import launched


async def read_until(process, pattern):
    seen = ""
    while not (match := re.search(pattern, seen)):
        line = (await process.stdout.readline()).decode()
        assert line, seen + (await process.stderr.read()).decode()
        seen += line
    return match


@asynccontextmanager
async def demo_running():
    """Gives the process, the station's URL, and the console's link."""
    async with launched("demo") as demo:
        try:
            link = await read_until(demo, r"console +((http://[\d.:]+)/#\S+)\n")
            yield demo, link[2], link[1]
        finally:
            with suppress(ProcessLookupError):
                demo.terminate()  # so that it removes its folder
            await demo.communicate()
