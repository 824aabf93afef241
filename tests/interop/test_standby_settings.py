"""What follows the lease, and how a gateway joins its group, on a real etcd."""

import asyncio
import json
import shutil
from contextlib import aclosing

import pytest

from gateway.standby.etcd import Etcd, put
from gateway.standby.group import Keys
from gateway.standby.shared import SharedSettings
from gateway.storage.settings import Setting
from tests.support.commands import send
from tests.support.configs import ENGINEER
from tests.support.devices import Cable, until
from tests.support.etcd import etcd_cluster
from tests.support.groups import group_on
from tests.support.pki import Identity

pytestmark = pytest.mark.interop


@pytest.fixture
async def etcd(tmp_path):
    async with etcd_cluster(tmp_path) as (member,):
        yield member


@pytest.fixture
async def group(etcd, tmp_path):
    async with group_on([etcd], tmp_path) as group:
        yield group


async def stop(node):
    node.process.terminate()
    assert await node.process.wait() == 0


async def test_an_acknowledged_change_reaches_a_standby_that_had_not_heard_of_it(group, etcd):
    async with Cable(etcd.port) as cable:
        a = await group.start("a", mode='"manual"')
        await group.written_by("a")
        b = await group.start("b", urls=[f"http://127.0.0.1:{cable.port}"], mode='"manual"')
        await b.says("a is active")
        status, answer = await b.change(setpoint=55)
        assert (status, "make the change on a, which is active" in str(answer)) == (409, True)

        cable.unplug()
        assert (await a.change(mode="auto", setpoint=60, gains={"kp": 3, "ki": 0}))[0] == 200
        a.process.kill()
        cable.unplugged = False
        first = await group.written_by("b")
    await b.shows(mode="auto", setpoint=60)
    group.plc.put(0, 45)
    assert await until(lambda: group.plc.get(10) - first.valve) == pytest.approx(3, abs=1e-4)


async def test_a_loop_that_waits_for_an_operator_still_waits_after_a_takeover(group):
    a, b = await group.pair(resume='"operator"')
    group.plc.put(0, float("nan"))
    await b.says("L waits for an operator")
    group.plc.put(0, 46)
    await stop(a)
    await group.written_by("b", 3)
    assert "waits for an operator" in (await b.shows(mode="fault"))["reason"]
    assert group.writes[-1].ready == 0
    assert (await b.change(mode="manual", output=70))[0] == 200
    await until(lambda: group.plc.get(10) == 70)


async def test_etcd_wins_over_saved_state_which_founds_a_new_group(group, etcd, tmp_path):
    a = await group.start("a")
    await group.written_by("a")
    assert (await a.change(setpoint=55, mode="manual"))[0] == 200
    await stop(a)

    await etcd.kill()
    shutil.rmtree(tmp_path / "etcd-0")
    await etcd.start()
    b = await group.start("b")
    await group.written_by("b")
    assert (await b.change(setpoint=60))[0] == 200
    await stop(b)
    a = await group.start("a")
    await group.written_by("a")
    await a.shows(mode="auto", setpoint=60)

    await etcd.kill()
    shutil.rmtree(tmp_path / "etcd-0")
    await a.says("has stopped writing")
    await etcd.start()
    await group.written_by("a", 3)
    stored = await etcd.ctl("get", "/loopwright/unit-1/settings/L", "--print-value-only")
    assert {field: each["value"] for field, each in json.loads(stored).items()} == {"setpoint": 60}


async def test_more_settings_than_fit_a_transaction_are_stored_by_the_holder_alone(etcd):
    settings = {(f"TIC/{n} é", "setpoint"): Setting(n / 10, "basis") for n in range(350)}
    async with aclosing(Etcd([etcd.url], None)) as client:
        keys, lease, other = Keys("g"), (await client.grant(60)).id, (await client.grant(60)).id
        await client.change([], [put(keys.active, "a", lease)])
        giver, taker = SharedSettings(client, keys), SharedSettings(client, keys)

        async def changes_for(known):
            await taker.fetch((await client.read(keys.group)).records[keys.revised])
            return await taker.changes_for(known)

        assert await giver.store(settings, lease)
        assert await changes_for({}) == {key[0]: {key: each} for key, each in settings.items()}
        assert not await giver.store({}, other)
        assert await giver.store(dict([*settings.items()][1:]), lease)
        assert await changes_for(settings) == {"TIC/0 é": {}}


async def test_a_change_that_etcd_has_not_taken_is_not_acknowledged(group, etcd):
    async with Cable(etcd.port) as cable:
        a, b = await group.pair([f"http://127.0.0.1:{cable.port}"])
        await a.shows(mode="auto")  # a station that is still starting would outlast the lease
        cable.unplug()
        change = asyncio.create_task(a.change(setpoint=55))
        await group.written_by("b")
        cable.unplugged = False
        status, answer = await change
        assert (status, "a takeover may lose it" in str(answer)) == (507, True)
        await b.shows(mode="auto", setpoint=50)
        await a.shows(mode="tracking", setpoint=50)


async def test_files_that_differ_are_reported_until_a_reload_makes_them_alike(group):
    a = await group.start("a", setpoint=52)
    await group.written_by("a")
    assert (await a.change(setpoint=55))[0] == 200
    b = await group.start("b")
    for node in a, b:
        await node.says("has other devices, tags or loops in its file")
    await b.says("the saved setpoint of L, 55.0, is dropped")

    b.path.write_text(text := b.path.read_text().replace("setpoint = 50", "setpoint = 52"))
    assert (await send("POST", f"{b.url}/api/v1/reload", ENGINEER))[0] == 200
    await b.shows(setpoint=55)
    await a.says("agrees with this one's again")
    assert b.log.count("is dropped") == 1

    b.path.write_text(text.replace("unit-1", "unit-2"))
    status, answer = await send("POST", f"{b.url}/api/v1/reload", ENGINEER)
    assert (status, "standby can change only at a start" in str(answer)) == (422, True)


async def test_settings_of_a_newer_format_keep_a_gateway_from_writing(group, etcd):
    await etcd.ctl("put", "/loopwright/unit-1/group/revised", '{"format": 2}')
    a = await group.start("a")
    await a.says("have format 2, and this Loopwright reads format 1")
    assert await etcd.ctl("get", "/loopwright/unit-1/group/active") == ""
    assert group.writes == []


async def test_a_shadow_stays_out_of_the_group(group, etcd):
    a = await group.start("a", "--shadow")
    await a.shows(reason="this is a shadow run, so the output is computed and not written")
    assert await etcd.ctl("get", "--prefix", "/") == ""
    assert group.writes == []


async def test_tls_with_client_certificates(tmp_path):
    def saved(name, **keys):
        identity = Identity(name, **keys)
        (certificate := tmp_path / f"{name}.pem").write_bytes(identity.pem)
        return identity, certificate, identity.save(tmp_path, name)[1]

    authority, ca, _ = saved("authority", ca=True)
    _, stranger, _ = saved("stranger", ca=True)
    _, certificate, key = saved("etcd", issuer=authority)
    options = f"--cert-file={certificate}", f"--key-file={key}", f"--trusted-ca-file={ca}"
    _, certificate, key = saved("gateway", issuer=authority)
    client = f'certificate = "{certificate}", private_key = "{key}"'
    async with (
        etcd_cluster(tmp_path, 1, [*options, "--client-cert-auth"], "https") as (etcd,),
        group_on([], tmp_path) as group,
    ):
        group.urls = [f"https://localhost:{etcd.port}"]
        a = await group.start("a", more=f'tls = {{ ca = "{ca}", {client} }}')
        await group.written_by("a")
        await stop(a)
        b = await group.start("b", more=f'tls = {{ ca = "{stranger}", {client} }}')
        c = await group.start("c", more=f'tls = {{ ca = "{ca}" }}')
        await b.says("its certificate is not trusted")
        await c.says("cannot use etcd")
        assert "certificate" in c.log.partition("cannot use etcd")[2]
    assert group.writers == ["a"]
