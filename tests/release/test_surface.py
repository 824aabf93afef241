"""A program written against a release keeps working: today's surface includes each recorded one."""

import json
from pathlib import Path

import pytest

from tests.release.declared import parameters
from tests.release.inventory import breaks
from tests.release.record import PARTS

SLOW = ("standby", "workbench")


@pytest.mark.parametrize(
    "part", [pytest.param(part, marks=[pytest.mark.slow] * (part in SLOW)) for part in PARTS]
)
async def test_nothing_that_was_released_is_gone_or_changed(part, tmp_path, plc):
    today = await PARTS[part](tmp_path, plc)
    records = sorted(Path(__file__).parent.glob(f"*/{part}.json"))
    assert records
    for record in records:
        found = breaks(json.loads(record.read_text("utf-8")), today)
        assert not found, "\n".join([f"since {record.parent.name}:", *found])


@pytest.mark.parametrize(
    ("today", "is_compatible"),
    [
        (lambda model, form="pid": None, True),
        (lambda model=None, form="pid", tc=None, *, seed=0: None, True),
        (lambda model: None, False),
        (lambda plant, form="pid": None, False),
        (lambda model, form="pi": None, False),
        (lambda model, form: None, False),
        (lambda model, tc=None, form="pid": None, False),
        (lambda model, *, form="pid": None, False),
        (lambda model, /, form="pid": None, False),
        (lambda model, form="pid", *, tc: None, False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(today, is_compatible):
    released = {"tune": parameters(lambda model, form="pid": None)}
    assert (not breaks(released, {"tune": parameters(today)})) == is_compatible
    assert breaks(released, {"renamed": parameters(today)})
