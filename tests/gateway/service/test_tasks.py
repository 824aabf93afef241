import asyncio
import sys

import pytest

from gateway.system.pacing import in_slices
from gateway.system.processes import running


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


async def test_work_in_slices_gives_its_result_or_its_error_and_leaves_no_hook():
    assert await in_slices(sum, (n for n in range(10_000))) == 49_995_000
    with pytest.raises(ZeroDivisionError):
        await in_slices(divmod, 1, 0)
    assert await asyncio.to_thread(sys.getprofile) is None
