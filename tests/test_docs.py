"""The manual against the product."""

import doctest
import re
from pathlib import Path

import pytest

from gateway.config.values import Table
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

    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    assert {key for key in keys_below(Table) if not re.search(rf"`\[*{key}\b", manual)} == set()


def test_the_python_example_runs():
    result = doctest.testfile(
        str(DOCS / "architecture.md"), module_relative=False, encoding="utf-8"
    )
    assert result.attempted
    assert not result.failed
