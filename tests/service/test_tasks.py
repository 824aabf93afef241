import asyncio

import pytest

from gateway.processes import running


async def test_a_stray_cancellation_is_a_failure_and_not_a_silent_end():
    async def scan():
        reply = asyncio.Future()
        reply.cancel()
        await reply

    with pytest.raises(RuntimeError, match="cancelled from within"):
        async with running(scan()):
            await asyncio.Event().wait()


async def test_work_that_never_began_is_dropped_without_a_warning():
    async with running(work := asyncio.Event().wait()):
        pass
    assert work.cr_frame is None
