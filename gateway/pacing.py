"""Long work in the scan process goes in slices, so that no tick waits for it."""

import asyncio
import time

_SLICE = 0.001
# A real pause, and not one turn of the event loop: a cycle takes a turn for every request.
PAUSE = 0.002


class Pace:
    def __init__(self) -> None:
        self._since = time.monotonic()

    async def breathe(self) -> None:
        """Let the scans run, if this task has had a slice since it last did."""
        if time.monotonic() - self._since > _SLICE:
            await asyncio.sleep(PAUSE)
            self._since = time.monotonic()
