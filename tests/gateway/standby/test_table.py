import re
import socket
from pathlib import Path

import pytest

from gateway.config.problems import ConfigError
from tests.support.configs import loop
from tests.support.virtual import load_text

PLANT = 'devices.plc.url = "modbus-tcp://127.0.0.1:502"\n' + loop()
SECURE = '["https://127.0.0.1"]'


def table(folder, **changes):
    keys = {"etcd": '["http://127.0.0.1:2379"]', "group": '"unit-1"'} | changes
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items() if value)
    return load_text(folder, f"{PLANT}[standby]\n{lines}").standby


def test_defaults_and_spellings(tmp_path):
    found = table(tmp_path, etcd='["HTTP://Etcd-0.plant/", " http://[::1]:12379"]')
    assert found.etcd == ("http://etcd-0.plant:2379", "http://[::1]:12379")
    assert (found.lease, found.name) == (2, socket.gethostname())
    assert load_text(tmp_path, PLANT).standby is None


def test_the_example_of_the_manual_loads(tmp_path):
    page = (Path(__file__).parents[3] / "docs/standby.md").read_text("utf-8")
    (example,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert len(load_text(tmp_path, PLANT + example).standby.etcd) == 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"etcd": None}, "standby.etcd: is required"),
        ({"etcd": "[]"}, "must list 1 to 9"),
        ({"etcd": '"http://127.0.0.1"'}, "must list 1 to 9"),
        ({"etcd": '["127.0.0.1:2379"]'}, "must be an http or https address"),
        ({"etcd": '["http://a..b"]'}, "must be an http or https address"),
        ({"etcd": '["http://127.0.0.1:99999"]'}, "must be an http or https address"),
        ({"etcd": '["http://127.0.0.1/v3"]'}, "must be an http or https address"),
        ({"etcd": '["http://127.0.0.1", "https://127.0.0.2"]'}, "must be https"),
        ({"tls": "{}"}, "must be https"),
        ({"group": '"unit/1"'}, "letters, digits"),
        ({"lease": '"1500ms"'}, "whole seconds"),
        ({"lease": '"2min"'}, "whole seconds"),
        ({"etcd": SECURE, "tls": '{ ca = "absent.pem" }'}, "absent.pem is not a file"),
        ({"etcd": SECURE, "tls": '{ ca = "text" }'}, "ca needs a PEM certificate"),
        ({"etcd": SECURE, "tls": '{ certificate = "text" }'}, "needs both"),
        ({"etcd": SECURE, "tls": '{ certificate = "text", private_key = "text" }'}, "PEM key"),
    ],
    ids=str,
)
def test_a_fault_is_named(tmp_path, changes, words):
    (tmp_path / "text").write_text("no certificate")
    with pytest.raises(ConfigError, match=words):
        table(tmp_path, **changes)


@pytest.mark.parametrize("form", ['["{}"]', '"{}"'])
def test_a_login_is_refused_and_not_repeated(tmp_path, form):
    with pytest.raises(ConfigError, match=r"standby\.etcd") as refusal:
        table(tmp_path, etcd=form.format("http://root:hunter2@127.0.0.1"))
    assert "hunter2" not in str(refusal.value)
