"""The real `loopwright run` closes loops against servers that share no code with it."""

import asyncio
import json
import ssl
import subprocess
from contextlib import asynccontextmanager

import pytest

from gateway.links.opcua.address import NodePoint
from tests.support.commands import called, loops_when, serving
from tests.support.configs import loop
from tests.support.devices import Cable, closed_port, until
from tests.support.links import connected, opcua_link
from tests.support.peers import (
    PASSWORD,
    modbus_rtu_peer,
    modbus_tcp_peer,
    opcua_peer,
    started,
)

pytestmark = pytest.mark.interop

FOPID = '{ kind = "fopid", kp = 1.5, ki = 2.5, kd = 0.01, lambda = 0.95, mu = 0.5 }'
OUT = [NodePoint("urn:peer", "OUT0")]


def loops_on(peer, count, device="peer"):
    """The first has a handshake. They are to go from 30 to 50, and the last to 60."""
    roles = ("granted", "ready", "heartbeat")
    handshake = ", ".join(f"{role} = {peer.tag(device, role, 0)}" for role in roles)
    return "".join(
        loop(
            f"{device}{number}",
            period='"100ms"',
            pv=peer.tag(device, "pv", number),
            out=peer.tag(device, "out", number),
            setpoint=60 if number == count - 1 else 50,
            controller=FOPID,
            **({} if number else {"handshake": f"{{ {handshake} }}"}),
        )
        for number in range(count)
    )


@asynccontextmanager
async def gateway(folder, device, rest):
    text = f'http.listen = "127.0.0.1:0"\ndevices.peer = {{ {device}, timeout = "2s" }}\n{rest}'
    (folder / "plant.toml").write_text(text)
    async with serving("run", folder / "plant.toml") as (_, announcement):
        yield announcement["url"]


async def settled(peer):
    """By the peer's own account."""
    while (report := await peer.report())["pv"] != pytest.approx([50, 60], abs=0.5):  # noqa: ASYNC110
        await asyncio.sleep(0.1)
    assert report["heartbeat"] > 0
    return report


async def test_libmodbus_on_tcp_also_after_its_restart(tmp_path):
    with closed_port() as holder:
        port = holder.getsockname()[1]
    async with (
        modbus_tcp_peer(200, port=port) as peer,
        gateway(tmp_path, f'url = "{peer.url}"', loops_on(peer, 200)),
    ):
        assert (await settled(peer))["connections"] == 1
        peer.process.kill()
        await peer.process.wait()
        async with modbus_tcp_peer(200, port=port) as again:
            await settled(again)


async def test_libmodbus_on_a_serial_pair_beside_a_dead_unit(tmp_path):
    async with modbus_rtu_peer(tmp_path, 70) as peer:
        line = f'url = "{peer.url}", baud = 115200'
        dead = f'devices.dead = {{ {line}, unit_id = 2, timeout = "100ms" }}\n'
        async with gateway(
            tmp_path, line, dead + loops_on(peer, 70) + loops_on(peer, 1, "dead")
        ) as url:
            await settled(peer)
            loops = await loops_when(url, lambda loops: loops["peer0"]["mode"] == "auto")
    assert "device dead is down" in loops["dead0"]["reason"]


async def test_libmodbus_behind_a_serial_converter(tmp_path):
    with closed_port() as holder:
        port = holder.getsockname()[1]
    converter = ("socat", f"tcp-listen:{port},bind=127.0.0.1,nodelay")
    async with (
        modbus_rtu_peer(tmp_path, 3) as peer,
        started(*converter, f"open:{peer.path},raw,echo=0"),
        gateway(tmp_path, f'url = "modbus-rtu-over-tcp://127.0.0.1:{port}"', loops_on(peer, 3)),
    ):
        await settled(peer)


async def test_mbpoll_sees_the_bit_that_the_gateway_set_and_probe_sees_what_mbpoll_wrote(tmp_path):
    async with modbus_tcp_peer() as peer:

        async def mbpoll(*values):
            command = f"mbpoll -1 -0 -p {peer.port} -r 30000 127.0.0.1".split()
            done = await asyncio.to_thread(subprocess.check_output, [*command, *values], text=True)
            return done.split()[-1]

        await mbpoll("257")
        probed = await called("probe", peer.url, "holding:30000", "--json")
        assert json.loads(probed.stdout)["cells"][0]["value"] == 257
        ready = '{ ready = { device = "peer", address = "430001", bit = 2 } }'
        tags = {role: peer.tag("peer", role, 0) for role in ("pv", "out")}
        async with gateway(tmp_path, f'url = "{peer.url}"', loop(handshake=ready, **tags)):
            while (word := await mbpoll()) == "257":  # noqa: ASYNC110
                await asyncio.sleep(0.1)
    assert word == "261"


async def test_node_opcua_plain(tmp_path):
    async with opcua_peer(tmp_path / "pki", 200, handshake=True) as peer:
        probed = await called("probe", peer.url, "--timeout", "10", "--json")
        assert "nsu=urn:peer;s=PV0" in [n["address"] for n in json.loads(probed.stdout)["nodes"]]
        assert (await peer.report())["writes"] == 0
        async with gateway(tmp_path, f'url = "{peer.url}", security = "none"', loops_on(peer, 200)):
            assert (await settled(peer))["sessions"] == 1


@pytest.fixture(scope="module")
async def secure(tmp_path_factory):
    """Commissioned as the manual says."""
    folder = tmp_path_factory.mktemp("secure")
    async with opcua_peer(folder / "peer", 2, handshake=True, secure=True) as peer:
        for name in ("pki", "user", "stranger"):
            await called("cert", folder / name)
        await called("probe", peer.url, "--save-certificate", folder / "dcs.der")
        for name, store in ("pki", "server"), ("user", "users"):
            der = (folder / name / "client.der").read_bytes()
            pem = ssl.DER_cert_to_PEM_cert(der)
            (folder / "peer" / store / "trusted/certs/client.pem").write_text(pem)
        (folder / "password").write_text(PASSWORD)
        peer.folder = folder
        peer.keys = {
            "security": "sign-and-encrypt",
            "certificate": str(folder / "pki/client.der"),
            "private_key": str(folder / "pki/client-key.pem"),
            "server_certificate": str(folder / "dcs.der"),
            "username": "operator",
            "password": {"file": str(folder / "password")},
        }
        while True:  # until the server has noticed the new files
            async with connected(link := opcua_link(peer, **peer.keys), OUT):
                if not link.problem:
                    break
            await asyncio.sleep(0.2)
        yield peer


async def test_node_opcua_encrypted(secure, tmp_path):
    keys = ", ".join(f"{k} = {json.dumps(v).replace(':', ' =')}" for k, v in secure.keys.items())
    async with gateway(tmp_path, f'url = "{secure.url}", {keys}', loops_on(secure, 2)):
        await settled(secure)


@pytest.mark.parametrize("login", ["password", "certificate"])
@pytest.mark.parametrize("mode", ["sign", "sign-and-encrypt"])
@pytest.mark.parametrize("policy", ["Aes256Sha256RsaPss", "Aes128Sha256RsaOaep", "Basic256Sha256"])
async def test_node_opcua_with_each_policy_mode_and_login(secure, policy, mode, login):
    keys = secure.keys | {"policy": policy, "security": mode}
    if login == "certificate":
        del keys["username"], keys["password"]
        keys["user_certificate"] = str(secure.folder / "user/client.der")
        keys["user_private_key"] = str(secure.folder / "user/client-key.pem")
    async with connected(link := opcua_link(secure, **keys), OUT) as (read, write):
        assert link.problem is None
        await write(value := len(policy + mode + login))
        assert (await read()).values == [value]


async def test_node_opcua_refusing_us_is_explained(secure):
    async def problem(**changes):
        async with connected(link := opcua_link(secure, **secure.keys | changes), OUT):
            return link.problem

    stranger = {
        k: secure.keys[k].replace("pki/", "stranger/") for k in ("certificate", "private_key")
    }
    assert "make the server trust the gateway's certificate" in await problem(**stranger)
    assert "check the user and the password" in await problem(username="nobody")
    assert "takes no anonymous login" in await problem(username=None, password=None)
    assert "give them with --config" in (await called("probe", secure.url)).stderr


async def test_cut_cables_leave_no_sessions_in_node_opcua(secure):
    async with (
        Cable(secure.port) as cable,
        connected(link := opcua_link(cable, **secure.keys), OUT) as (read, _),
    ):
        before = (await secure.report())["sessions"]
        for count in range(2, 5):
            cable.unplug()
            cable.unplugged = False
            await read()
            await until(lambda count=count: link.connections == count)
            assert not (await read()).problems
            assert (await secure.report())["sessions"] <= before
