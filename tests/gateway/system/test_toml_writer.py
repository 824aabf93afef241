"""Whatever is written, tomllib reads it back as it was."""

import tomllib

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gateway.system.toml_writer import (
    short_number,
    toml_comment,
    toml_edited,
    toml_lines,
    toml_table,
)

AWKWARD = 'a.b "c" \\ \'\n[x]\r\t\x00\x1b\x7f # °'
TEXT = st.text()
VALUES = st.recursive(
    TEXT | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)


@given(TEXT, st.dictionaries(TEXT, VALUES, max_size=3))
@example(AWKWARD, {AWKWARD: [{AWKWARD: AWKWARD}, {}], "": []})
@example("FT.101", {})
def test_names_and_values_stay_as_they_are(name, keys):
    text = f"{toml_comment(name)}\n{toml_table(['tags', name], keys)}"
    assert tomllib.loads(text) == {"tags": {name: keys}}
    assert text.count("\n") == 1 + len(keys)


def test_the_style_is_the_manuals():
    keys = {"period": "1s", "controller": {"kind": "pid", "kp": 2.0}, "outputs": [{"out": "V"}]}
    assert toml_lines(keys).splitlines() == [
        'period = "1s"',
        'controller = { kind = "pid", kp = 2.0 }',
        'outputs = [{ out = "V" }]',
    ]


def test_an_edit_keeps_the_comments():
    text = '# above\n[a]\nurl = "x"  # beside\ngone = 1\n'
    edited = toml_edited(text, {("a", "url"): 'C:\\"y"', ("a", "gone"): None})
    assert edited == '# above\n[a]\nurl = "C:\\\\\\"y\\""  # beside\n'


@pytest.mark.parametrize(
    ("number", "text"), [(100.0, "100"), (-5.0, "-5"), (0.1 + 0.2, "0.3"), (1e30, "1e+30")]
)
def test_short_numbers(number, text):
    assert toml_lines({"x": short_number(number)}) == f"x = {text}"
