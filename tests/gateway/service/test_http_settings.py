"""Tokens and TLS, from the file to the wire."""

import json
import signal
import stat

import pytest

from gateway.config import ConfigError
from gateway.system.notation import Endpoint
from tests.support.commands import called, serving
from tests.support.configs import loop, modbus
from tests.support.tls import make_certificate
from tests.support.virtual import load_text

SECRET = "correct-horse-battery"
TLS = 'http.tls = { certificate = "a.crt", private_key = "a.key" }\n'


@pytest.mark.slow
async def test_over_tls_it_is_read_only_until_a_token_is_made(tmp_path, plc):
    make_certificate(tmp_path, "a")
    path, token = tmp_path / "plant.toml", tmp_path / "night shift.token"
    text = 'http.listen = "127.0.0.1:0"\n' + TLS + modbus("plc", plc) + loop()
    path.write_text(text)
    table = (await called("token", token)).stdout
    assert stat.S_IMODE(token.stat().st_mode) == 0o600
    assert (await called("token", token)).exit_code == 2

    async with serving("run", path) as (gateway, info):
        url, trust = info["url"], ("--ca-file", tmp_path / "a.crt")
        change = "set", "L", "--setpoint", 5, "--gateway", url, "--token-file", token, *trust
        assert "is not trusted" in (await called("status", url)).stderr
        assert "try https://" in (await called("status", url.replace("https", "http"))).stderr
        assert "read-only" in (await called(*change)).stderr
        path.write_text(text + table)
        gateway.send_signal(signal.SIGHUP)
        while (await called(*change)).exit_code:
            pass
        journal = await called("journal", "L", "--gateway", url, *trust, "--json")
    assert "night shift" in [entry["who"] for entry in json.loads(journal.stdout)["entries"]]


@pytest.mark.parametrize(
    ("http", "problem"),
    [
        (f'http.tokens.a = "{SECRET}"', "http.tokens.a: must be a table"),
        (f'http.tokens = ["{SECRET}"]', "http.tokens: must be a table"),
        (f'http.token = "{SECRET}"', "did you mean tokens?"),
        (f'http.tokens.a = {{ role = "operator", secret = "{SECRET}" }}', "does not belong"),
        ('http.tokens.a = { role = "operator", secret = { env = "SHORT" } }', "at least 16"),
        ('http.tokens.a = { role = "operator", secret = { env = "UNSET_" } }', "is not set"),
        ('http.tokens.a = { secret = { env = "GOOD" } }', "http.tokens.a.role: is required"),
        ('http.tokens.gateway = { role = "operator", secret = { env = "GOOD" } }', "is not free"),
        (
            'http.tokens.a = { role = "operator", secret = { env = "GOOD" } }\n'
            'http.tokens.b = { role = "engineer", secret = { env = "GOOD" } }',
            "a and b share a secret",
        ),
        (TLS.replace("a.key", "b.key"), "not that of the certificate"),
        (TLS.replace("a.key", "a.crt"), "needs a PEM certificate and a PEM key"),
        (TLS.replace("a.key", "c.key"), "c.key is not a file"),
    ],
)
def test_a_fault_is_named_and_the_secret_is_not(tmp_path, plc, monkeypatch, http, problem):
    monkeypatch.setenv("GOOD", SECRET)
    monkeypatch.setenv("SHORT", SECRET[:13])
    make_certificate(tmp_path, "a")
    make_certificate(tmp_path, "b")
    with pytest.raises(ConfigError) as refusal:
        load_text(tmp_path, f"{http}\n" + modbus("plc", plc) + loop())
    assert problem in str(refusal.value)
    assert "horse" not in str(refusal.value)


def test_tokens_in_the_clear_beyond_loopback_get_a_warning(tmp_path, plc, monkeypatch):
    monkeypatch.setenv("GOOD", SECRET)
    token = 'http.tokens.a = { role = "operator", secret = { env = "GOOD" } }\n'
    config = load_text(tmp_path, token + modbus("plc", plc) + loop())
    assert "in the clear" in config.http.exposure(Endpoint("0.0.0.0", 9760))
    assert config.http.exposure(Endpoint("::1", 9760)) is None
    assert "horse" not in repr(config)
