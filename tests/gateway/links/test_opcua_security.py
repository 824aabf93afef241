import logging

import pytest
from asyncua.crypto.security_policies import SecurityPolicyNone

from tests.support.devices import Cable
from tests.support.links import connected, nodes, opcua_link
from tests.support.pki import PASSWORD, POLICIES, SERVER_URI, Identity, SecureDcs

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


@pytest.fixture(scope="module")
async def server():
    async with SecureDcs() as device:
        await device.add(1.0, name="valve")
        yield device


@pytest.fixture
def keys(server, tmp_path, monkeypatch):
    monkeypatch.setenv("DCS_PASSWORD", PASSWORD)
    server.logins.clear()
    certificate, private_key = Identity("client", uri="urn:client").save(tmp_path, "client")
    return {
        "security": "sign-and-encrypt",
        "certificate": certificate,
        "private_key": private_key,
        "server_certificate": server.identity.save(tmp_path, "server")[0],
        "username": "operator",
        "password": {"env": "DCS_PASSWORD"},
    }


async def problem_of(device, keys):
    async with connected(link := opcua_link(device, **keys), nodes("valve")):
        return link.problem


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
@pytest.mark.parametrize("policy", POLICIES)
async def test_each_policy_and_mode_carries_values_and_no_password(server, keys, mode, policy):
    async with Cable(server.port) as cable:
        link = opcua_link(cable, **keys | {"security": mode, "policy": policy})
        async with connected(link, nodes("valve")) as (read, write):
            await write(42)
            assert (await read()).values == [42]
    assert server.logins == ["operator"]
    assert PASSWORD.encode() not in cable.requests
    assert (b"valve" in cable.requests) == (mode == "Sign")
    assert policy.encode() in cable.requests.replace(b"_", b"")


async def test_a_user_certificate_logs_in(server, keys, tmp_path):
    user = Identity("user")
    del keys["username"], keys["password"]
    keys["user_certificate"], keys["user_private_key"] = user.save(tmp_path, "user")
    assert await problem_of(server, keys) is None
    assert server.logins == [user.der]


async def test_a_wrong_password_is_named_but_neither_shown_nor_hammered(
    server, keys, monkeypatch, caplog
):
    monkeypatch.setenv("DCS_PASSWORD", "guess-0815")
    caplog.set_level(logging.DEBUG, "gateway")
    async with connected(link := opcua_link(server, **keys), nodes("valve")):
        assert "check the user and the password" in link.problem
        assert link._last.least_rest == 30
    assert "is down" in caplog.text
    assert "guess-0815" not in caplog.text + repr(vars(link))


@pytest.mark.parametrize(
    ("case", "problem"),
    [
        ("issuer", None),
        ("itself", None),
        ("itself, at another host", None),
        ("issuer, at another host", "is for localhost, not for 127.0.0.1"),
        ("stranger", "nor its issuer is in"),
        ("namesake", "nor its issuer is in"),
        ("issuer, but no authority", "nor its issuer is in"),
        ("issuer, but expired", "the certificate of the issuer CN=authority expired on"),
        ("revoked", "was revoked by CN=authority"),
    ],
)
async def test_a_trust_store(server, keys, tmp_path, case, problem):
    trusted = {
        "itself": server.identity,
        "itself, at another host": server.identity,
        "stranger": Identity("client", ca=True),
        "namesake": Identity("authority", ca=True, key="client"),
        "issuer, but no authority": Identity("authority"),
        "issuer, but expired": Identity("authority", ca=True, days=(-9, -1)),
    }.get(case, server.authority)
    (store := tmp_path / "trusted").mkdir()
    (store / "one.PEM").write_bytes(trusted.pem)
    if case == "revoked":
        (store / "list.crl").write_bytes(server.authority.revoke(server.identity))
    host = "127.0.0.1" if "another host" in case else "localhost"
    keys |= {"server_certificate": None, "trust_store": str(store)}
    found = await problem_of(server, keys | {"url": f"opc.tcp://{host}:{server.port}"})
    assert problem in found if problem else found is None
    assert bool(server.logins) == (problem is None)


@pytest.mark.parametrize(
    ("flaw", "problem"),
    [
        ({"days": (-9, -1)}, "the server's certificate expired on 20"),
        ({"days": (1, 9)}, "the server's certificate is not valid before 20"),
        ({"uri": "urn:old"}, f"has the URI urn:old, but the server calls itself {SERVER_URI}"),
        (None, ") is not the one in "),
    ],
)
async def test_a_flaw_of_the_servers_certificate_is_named_and_it_gets_no_login(
    server, keys, tmp_path, monkeypatch, flaw, problem
):
    other = Identity("server", **flaw or {})
    for endpoint in server.server.iserver.endpoints:
        monkeypatch.setattr(endpoint, "ServerCertificate", other.der)
    if flaw:
        other.save(tmp_path, "server")
    assert problem in await problem_of(server, keys)
    assert server.logins == []


async def test_a_server_that_shows_the_pinned_certificate_without_its_key_gets_no_login(
    server, keys, tmp_path, monkeypatch
):
    (genuine := Identity("server", key="user")).save(tmp_path, "server")
    for endpoint in server.server.iserver.endpoints:
        monkeypatch.setattr(endpoint, "ServerCertificate", genuine.der)
    monkeypatch.setattr("gateway.links.opcua.connection._LEAST_CONNECT_TIME", 1)
    assert await problem_of(server, keys | {"timeout": 1})
    assert server.logins == []


async def test_no_password_goes_in_clear_over_a_channel_that_is_only_signed(
    server, keys, monkeypatch
):
    for endpoint in server.server.iserver.endpoints:
        for token in endpoint.UserIdentityTokens:
            monkeypatch.setattr(token, "SecurityPolicyUri", SecurityPolicyNone.URI)
    assert "password in clear" in await problem_of(server, keys | {"security": "sign"})
    assert server.logins == []


async def test_our_own_expired_certificate_is_named(server, keys, tmp_path):
    Identity("client", days=(-9, -1)).save(tmp_path, "client")
    assert f"certificate {keys['certificate']} expired on" in await problem_of(server, keys)


async def test_security_is_never_lowered_or_guessed(server, dcs, keys):
    assert "does not offer security sign-and-encrypt, only none" in await problem_of(dcs, keys)
    assert "does not offer security none, only sign (" in await problem_of(server, {})
