import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config import ConfigError
from gateway.scan.plan import plan_scans
from gateway.workbench.starter.template import starter_config
from tests.support.virtual import load_text

VALUE = re.compile(r'"[^"\n]*"|\[[^][\n]*,[^][\n]*\]|(?<== )-?[\d.]+|\{[^{}\n]*\}')
ODD_VALUES = [
    "0",
    "-1",
    "1e29",
    "1e-300",
    "inf",
    "true",
    '""',
    '"TIC-201"',
    '"FIC-101"',
    '"LOAD"',
    "[]",
    "[[]]",
    "[0, 1e-320]",
    "{}",
    "2020-01-01",
    "9" * 400,
]


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, 999), st.sampled_from(ODD_VALUES)), min_size=1, max_size=2)
)
@pytest.mark.slow
def test_any_odd_value_gives_a_runnable_configuration_or_a_clear_error(tmp_path_factory, changes):
    text = re.sub(r"#.*", "", starter_config())
    for place, value in changes:
        matches = list(VALUE.finditer(text))
        match = matches[place % len(matches)]
        text = text[: match.start()] + value + text[match.end() :]
    try:
        config = load_text(tmp_path_factory.getbasetemp(), text)
    except ConfigError as error:
        problems = error.problems
    else:
        assert sum(len(plan.bank.outputs) for plan in plan_scans(config)) >= 2
        return
    assert not [
        line for line in problems if re.search("Input should|Value error|<.*>:|Advice", line)
    ]
