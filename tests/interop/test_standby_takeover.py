"""Takeovers on a real etcd, judged by what the device gets. `-rP` prints the times."""

import asyncio
import signal
import time
from itertools import pairwise

import pytest

from gateway.system.notation import Endpoint
from gateway.workbench.starter.plants import plant_config
from tests.support.commands import loops_when, serving
from tests.support.configs import holding
from tests.support.devices import Cable
from tests.support.etcd import etcd_cluster
from tests.support.groups import LEASE, PERIOD, group_on

pytestmark = pytest.mark.interop

LONGEST_TAKEOVER, LONGEST_HANDOVER = LEASE + 1.5, 0.5


@pytest.fixture
async def etcd(tmp_path):
    async with etcd_cluster(tmp_path, options=()) as (member,):
        yield member


@pytest.fixture
async def group(etcd, tmp_path):
    async with group_on([etcd], tmp_path) as group:
        yield group


async def taken_over(group, within):
    fault = time.monotonic()
    first = await group.written_by("b", 5)
    ((old, new),) = group.handovers
    print(f"first write after {first.time - fault:.2f} s, none for {new.time - old.time:.2f} s")
    assert first.time - fault < within
    assert new.valve == old.valve > 30
    assert group.writes[-1].valve > new.valve
    assert group.writes[-1].heartbeat != group.writes[-2].heartbeat
    assert all(write.ready for write in group.writes)
    return fault, old


async def test_sigkill(group):
    a, b = await group.pair()
    a.process.kill()
    await taken_over(group, LONGEST_TAKEOVER)
    assert b.log.count("is active in group") == 1


async def test_sigstop_then_sigcont(group):
    a, b = await group.pair()
    a.process.send_signal(signal.SIGSTOP)
    await taken_over(group, LONGEST_TAKEOVER)
    a.process.send_signal(signal.SIGCONT)
    await a.says("b is active")
    await a.shows(mode="tracking", reason="this gateway is on standby")
    await group.written_by("b", 10)
    assert a.log.count("has stopped writing") == 1
    a.process.terminate()  # a standby has no flag to lower
    assert await a.process.wait() == 0
    await b.says("a has left")
    assert group.writers == ["a", "b"]


async def test_a_cut_between_the_active_gateway_and_etcd(group, etcd):
    async with Cable(etcd.port) as cable:
        a, _ = await group.pair([f"http://127.0.0.1:{cable.port}"])
        cable.silent = True
        fault, last = await taken_over(group, LONGEST_TAKEOVER)
        assert LEASE / 2 < last.time - fault < LEASE
        assert (await a.change(setpoint=55))[0] == 409
        cable.silent = False
        await a.says("can use etcd again")
        await group.written_by("b", 5)
    assert group.writers == ["a", "b"]
    assert a.log.count("cannot use etcd") == 1


async def test_sigterm_hands_over_and_only_the_last_lowers_the_ready_flag(group):
    a, b = await group.pair()
    a.process.terminate()
    await taken_over(group, LONGEST_HANDOVER)
    assert await a.process.wait() == 0
    b.process.terminate()
    assert await b.process.wait() == 0
    assert [write.ready for write in group.writes[-2:]] == [1, 0]


@pytest.mark.parametrize(
    ("leader", "fault"), [(True, "SIGKILL"), (True, "SIGSTOP"), (False, "SIGSTOP")], ids=str
)
async def test_losing_one_of_three_members_changes_nothing(tmp_path, leader, fault):
    async with etcd_cluster(tmp_path, 3) as members:
        # The gateways ask the first, so that is the one to lose.
        leads = {member: await member.is_leader() for member in members}
        members.sort(key=lambda member: leads[member] != leader)
        async with group_on(members, tmp_path) as group:
            a, b = await group.pair()
            assert await members[0].is_leader() == leader
            group.writes.clear()
            logs = a.log, b.log
            members[0].process.send_signal(signal.Signals[fault])
            assert (await a.change(setpoint=51))[0] == 200
            await group.written_by("a", round(LONGEST_TAKEOVER / PERIOD))
            await b.shows(setpoint=51)
    assert group.writers == ["a"]
    # A tick on standby would leave the valve where it is, and skip a heartbeat.
    for old, new in pairwise(group.writes):
        assert (new.heartbeat, new.valve > old.valve) == (old.heartbeat + 1, True)
    for node, earlier in zip((a, b), logs, strict=True):
        assert "group" not in node.log.removeprefix(earlier)


async def test_without_etcd_nobody_writes_until_it_is_back(group, etcd):
    a, b = await group.pair()
    await etcd.kill()
    fault = time.monotonic()
    await asyncio.sleep(LONGEST_TAKEOVER)
    last = group.writes[-1]
    assert last.time - fault < LEASE
    status, answer = await a.change(setpoint=55)
    assert (status, "Connection refused" in str(answer)) == (409, True)
    assert "cannot use etcd" in b.log

    group.plc.put(10, 60)  # as the DCS's own controller would
    await etcd.start()
    assert (await group.written_by("a", 5)).valve == 60
    assert group.writers == ["a"]


async def test_a_gateway_that_loses_its_device_makes_way_and_is_no_relief(group):
    a, b = await group.pair()
    a.cable.unplug()
    await taken_over(group, LONGEST_TAKEOVER)
    await a.says("b is active")
    b.process.terminate()
    assert await b.process.wait() == 0
    assert group.writes[-1].ready == 0


async def test_a_control_block_sits_out_a_takeover_and_sheds_without_etcd(etcd, tmp_path):
    async def reason_of(gateway, wanted):
        def settled(loops):
            return loops["LIC-601"]["reason"] in (wanted, shed)

        return (await loops_when(gateway["url"], settled))["LIC-601"]["reason"]

    shed = "the DCS has not granted control of block_remote_output"
    options = "--handshake", "--modbus", "127.0.0.1:0", "--watchdog", f"{LEASE + 2}s"
    async with serving("sim", "sopdt", *options) as (_, sim):
        text = plant_config("sopdt", sim["modbus"], Endpoint("127.0.0.1", 0), handshake=True)
        (path := tmp_path / "plant.toml").write_text(
            f'{text}\n[standby]\netcd = ["{etcd.url}"]\ngroup = "unit-1"\n'
        )
        async with serving("run", path, "--state-dir", tmp_path / "a") as (first, a):
            await loops_when(a["url"], lambda loops: loops["LIC-601"]["mode"] == "auto")
            async with serving("run", path, "--state-dir", tmp_path / "b") as (_, b):
                await reason_of(b, standby := "this gateway is on standby")
                first.kill()
                await asyncio.sleep(LEASE + 2.5)
                assert await reason_of(b, None) is None

                await etcd.kill()
                assert await reason_of(b, standby) == standby
                await asyncio.sleep(LEASE + 2)
                await etcd.start()
                assert await reason_of(b, None) == shed


async def test_a_gateway_that_was_active_before_does_not_go_back_to_its_old_output(group):
    """The move is too small for the position to show it."""
    group.plc.put(2, 30)
    a, b = await group.pair(mode='"manual"', readback=holding(2))
    a.process.send_signal(signal.SIGSTOP)
    await group.written_by("b")
    assert (await b.change(output=31.5))[0] == 200
    a.process.send_signal(signal.SIGCONT)
    await a.says("b is active")
    await group.written_by("b", 3)
    b.process.terminate()
    await group.written_by("a", 5)
    assert group.writers == ["a", "b", "a"]
    assert {write.valve for write in group.writes[-5:]} == {31.5}
