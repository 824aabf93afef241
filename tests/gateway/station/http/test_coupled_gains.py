"""A change of gains and a reload are judged together with the loops that they act on.

Sampled every second, 1/s is stable under a gain below 2. With both valves moving both levels, the
eigenvalues of [[kp1, 0.5·kp2], [0.5·kp1, kp2]] take the place of that gain.
"""

import pytest

from gateway.ipc.messages import RefusalError
from gateway.service.gateway import Gateway
from gateway.service.loading import load
from gateway.storage.journal import Outbox
from tests.support.configs import ENGINEER, written
from tests.support.coupled import loop_text, process_text, tags_text

PERIOD = 0.02
LEVELS = process_text([["50/s", "25/s"], ["25/s", "50/s"]])


def pair(tmp_path, plc, first=0.5, second=0.5):
    loops = (loop_text(n, kp, period=PERIOD, mode="off") for n, kp in ((1, first), (2, second)))
    return written(tmp_path, plc, tags_text(), *loops, LEVELS)


async def objections_to(served, name, kp):
    headers = {"Authorization": f"Bearer {ENGINEER}"}
    body = {"gains": {"kp": kp}}
    async with served.client.patch(f"/api/v1/loops/{name}", json=body, headers=headers) as response:
        return (await response.json()).get("problems")


def gains(gateway):
    saved = gateway.operations.settings.items()
    return {name: each.value["kp"] for (name, field), each in saved if field == "controller"}


async def test_new_gains_are_judged_with_the_others_in_force(serve, tmp_path, plc):
    async with serve(pair(tmp_path, plc)) as served:
        assert not (await objections_to(served, "C1", 1.5))  # the larger eigenvalue is 1.66
        (refusal,) = await objections_to(served, "C2", 1.5)  # 2.25
        assert refusal.startswith("gains: C1 and C2 together are unstable")
        assert not (await objections_to(served, "C1", 0.5))
        assert not (await objections_to(served, "C2", 1.5))
        assert gains(served.gateway) == {"C1": 0.5, "C2": 1.5}


async def test_a_reload_that_is_unstable_as_a_whole_is_refused(serve, tmp_path, plc):
    async with serve(pair(tmp_path, plc)) as served:
        pair(tmp_path, plc, 1.5, 1.5)
        with pytest.raises(RefusalError, match="C1 and C2 together are unstable"):
            await served.gateway.reload("tuner")


async def test_saved_gains_outlast_an_edit_of_another_loop_only_if_still_stable(
    serve, tmp_path, plc
):
    async with serve(pair(tmp_path, plc)) as served:
        await objections_to(served, "C1", 1.5)
        pair(tmp_path, plc, second=0.6)
        assert (await served.gateway.reload("tuner"))["warnings"] == []
        assert gains(served.gateway) == {"C1": 1.5}
        saved = dict(served.gateway.operations.settings)

        path = pair(tmp_path, plc, second=1.5)
        (warning,) = (await served.gateway.reload("tuner"))["warnings"]
        assert "is dropped: with it, C1 and C2 together are unstable" in warning
        assert gains(served.gateway) == {}
    async with (restarted := Gateway(path, load(path, shadow=False), Outbox())).running(saved):
        assert gains(restarted) == {}
