"""The manual against the product."""

import doctest
import re
from pathlib import Path

import pytest

from gateway.config.values import Table
from sim_plants import PLANTS
from sim_plants.dcs import Site
from tests.support.virtual import load_text

DOCS = Path(__file__).parent.parent / "docs"
CONFIGURATION = (DOCS / "configuration.md").read_text("utf-8")
EXAMPLES = re.findall(r"```toml\n(.*?)```", CONFIGURATION, re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_configuration_examples_load(tmp_path, example):
    devices_and_tags = "" if "[devices" in example else EXAMPLES[0].partition("[loops")[0]
    assert load_text(tmp_path, devices_and_tags + example).warnings == []


def test_every_key_is_documented():
    def keys_below(table):
        own = {field.alias or name for name, field in table.model_fields.items()}
        return own.union(*map(keys_below, table.__subclasses__()))

    assert {
        key for key in keys_below(Table) if not re.search(rf"`\[?{key}\b", CONFIGURATION)
    } == set()


def test_the_tag_map_is_the_documented_one():
    page = (DOCS / "plants.md").read_text("utf-8")
    documented = re.findall(r"\| `(\w+)` \| (\d{5}) \| (\S+) to (\S+) ", page)
    assert documented == [
        (tag.signal.name, tag.modbus_address, f"{tag.signal.low:g}", f"{tag.signal.high:g}")
        for tag in Site(list(PLANTS)).tags
    ]


def test_the_python_example_runs():
    result = doctest.testfile(
        str(DOCS / "architecture.md"), module_relative=False, encoding="utf-8"
    )
    assert result.attempted
    assert not result.failed
