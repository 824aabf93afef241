from types import SimpleNamespace

import pytest

from gateway.config import ConfigError
from tests.support.configs import holding, loop, modbus
from tests.support.virtual import load_text

TAGS = (
    modbus("plc", SimpleNamespace(port=502))
    + """
    tags.word = { device = "plc", address = "40021", type = "INT" }
    tags.coil = { device = "plc", address = "00001", type = "bool" }
    tags.input = { device = "plc", address = "30001", type = "INT" }
    tags.narrow = { device = "plc", address = "40022", type = "INT", range = [0, 100] }
"""
)
INNER = loop("K", out=holding(12), mode='"cascade"')


@pytest.mark.parametrize(("tag", "toggles"), [("word", False), ("coil", True)])
def test_a_heartbeat_counts_or_toggles_by_its_type(tmp_path, tag, toggles):
    config = load_text(tmp_path, TAGS + loop(handshake=f'{{ heartbeat = "{tag}" }}'))
    assert config.loops[0].out.handshake.toggles is toggles


def test_a_grant_without_a_heartbeat_gets_a_warning(tmp_path):
    config = load_text(tmp_path, TAGS + loop(handshake='{ granted = "input" }'))
    assert config.warnings == [
        "loops.L.handshake: has no heartbeat, so the DCS cannot tell a dead gateway"
    ]


@pytest.mark.parametrize(
    ("loops", "problem"),
    [
        (loop(handshake='{ ready = "input" }'), "handshake.ready: input is at .* read-only"),
        (loop(handshake='{ heartbeat = "narrow" }'), "heartbeat: must lie within the range"),
        (loop(handshake=f"{{ ready = {holding(10)} }}"), "writes to the same address"),
        (loop(handshake='{ ready = "coil", granted = "coil" }'), "one tag for two signals"),
        (loop(handshake='{ hartbeat = "word" }'), "did you mean heartbeat"),
        (
            loop(out='"K"', handshake='{ ready = "coil" }') + INNER,
            "does not apply when out is a loop",
        ),
        (
            loop(handshake='{ heartbeat = "word" }')
            + loop("K", out=holding(12), handshake='{ heartbeat = "word" }'),
            "loops.K.handshake.heartbeat: loops.L.handshake writes to the same address",
        ),
    ],
    ids=range(7),
)
def test_a_contradiction_is_named(tmp_path, loops, problem):
    with pytest.raises(ConfigError, match=problem):
        load_text(tmp_path, TAGS + loops)
