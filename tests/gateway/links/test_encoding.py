import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.links.modbus.address import ModbusPoint, Table, parse_address
from gateway.links.modbus.blocks import Planner
from gateway.links.modbus.settings import UnitSettings
from gateway.links.numbers import DataType, Rounding


@pytest.mark.parametrize("kind", DataType)
@given(st.lists(st.floats(-1e30, 1e30) | st.floats(-300, 300), min_size=3, max_size=3).map(sorted))
def test_rounding_never_wraps_or_leaves_the_limits(kind, numbers):
    low, value, high = np.array(numbers)[:, None]
    (rounded,) = Rounding([kind], low, high).apply(value, {})
    if not math.isnan(rounded):
        assert low - 1e-9 <= rounded <= high + 1e-9
        assert np.array(rounded).astype(kind.value).item() == rounded
        assert abs(rounded - value) <= max(1, abs(value) * 2**-23)


@pytest.mark.parametrize(
    ("kind", "value", "high", "expected"),
    [
        ("int16", 7.6, 100, 8),
        ("int16", 7.6, 7.9, 7),
        ("int16", 27647.9999999999, 27647.9999999999, 27648),
        ("int16", 40000, 1e9, math.nan),
        ("uint16", -1, 100, math.nan),
        ("int64", 2.0**63, 1e30, math.nan),
        ("float32", 0.1, 1, 0.10000000149011612),
        ("float32", 0.1, 0.1, 0.09999999403953552),
        ("bool", 0.7, 1, 1),
    ],
)
def test_rounding(kind, value, high, expected):
    rounding = Rounding([DataType(kind)], np.array([-10.0]), np.array([float(high)]))
    np.testing.assert_array_equal(rounding.apply(np.array([float(value)]), {}), [expected])


@pytest.mark.parametrize(
    ("text", "table", "offset"),
    [
        ("40001", "holding", 0),
        ("400001", "holding", 0),
        ("465536", "holding", 65535),
        ("30010", "input", 9),
        ("10001", "discrete", 0),
        ("00002", "coil", 1),
        ("Holding:7", "holding", 7),
    ],
)
def test_addresses(text, table, offset):
    assert parse_address(text) == (table, offset)


@pytest.mark.parametrize(("purpose", "first"), [("read", 124), ("write", 122)])
def test_blocks_keep_values_whole_and_bridge_no_gap(purpose, first):
    offsets = [*range(0, 200, 2), 201]
    points = [ModbusPoint(Table.HOLDING, offset, DataType.FLOAT32) for offset in offsets]
    points.append(ModbusPoint(Table.INPUT, 203, DataType.INT16))
    planner = Planner(points[::-1], UnitSettings(), writing=purpose == "write")
    blocks = planner.plan(planner.order)
    assert [(b.start, b.count) for b in blocks] == [
        (0, first),
        (first, 200 - first),
        (201, 2),
        (203, 1),
    ]
