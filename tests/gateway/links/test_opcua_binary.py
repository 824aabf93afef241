"""The batched OPC UA codec against asyncua's own, on the same inputs."""

import math
from datetime import UTC, datetime

import numpy as np
import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_to_binary
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import from_dtype

from gateway.links.link import Outcome
from gateway.links.opcua.binary import ReadBatch, WriteBatch, encode_node

NUMBERS = {
    "Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Int16": "int16", "UInt16": "uint16",
    "Int32": "int32", "UInt32": "uint32", "Int64": "int64", "UInt64": "uint64",
    "Float": "float32", "Double": "float64",
}  # fmt: skip
STATUSES = ["Good", "GoodClamped", "UncertainLastUsableValue", "BadSensorFailure"]
NOON = datetime(2020, 1, 1, 12, tzinfo=UTC)


def variants_of(name):
    values = from_dtype(np.dtype(NUMBERS[name]))
    return values.map(lambda value: ua.Variant(value.item(), ua.VariantType[name]))


numbers = st.sampled_from(list(NUMBERS)).flatmap(variants_of)
others = st.sampled_from([None, "12", "", [1.0, 2.0], [], NOON, b"\x0a"]).map(
    lambda value: ua.Variant(value, ua.VariantType.Double) if value == [] else ua.Variant(value)
)
statuses = st.sampled_from(STATUSES).map(lambda name: ua.StatusCode(getattr(ua.StatusCodes, name)))
results = st.builds(
    ua.DataValue,
    Value=numbers | others,
    StatusCode=st.none() | statuses,
    SourceTimestamp=st.sampled_from([None, NOON]),
    ServerTimestamp=st.sampled_from([None, NOON]),
    SourcePicoseconds=st.sampled_from([None, 7]),
    ServerPicoseconds=st.sampled_from([None, 9]),
)
identifiers = (
    st.integers(0, 2**32 - 1) | st.text("aZ.ö温", min_size=1) | st.uuids() | st.binary(min_size=1)
)
node_ids = st.builds(
    lambda name, space: (ua.NumericNodeId if isinstance(name, int) else ua.NodeId)(name, space),
    identifiers,
    st.integers(0, 2**16 - 1),
)


def encoded(nodes):
    return [encode_node(node.NamespaceIndex, node.Identifier) for node in nodes]


def same_bytes(ours, theirs):
    theirs.RequestHeader = ours.RequestHeader
    return struct_to_binary(ours) == struct_to_binary(theirs)


def take(batch, response):
    outcome = Outcome(batch.size)
    batch.take(range(batch.size), Buffer(struct_to_binary(response)), outcome)
    return outcome


def plainly(result):
    good = result.StatusCode is None or result.StatusCode.is_good()
    is_number = isinstance(result.Value.Value, int | float)
    return float(result.Value.Value) if good and is_number else None


@given(st.lists(node_ids, min_size=2, max_size=6))
def test_a_read_request_has_the_same_bytes(nodes):
    items = [ua.ReadValueId(NodeId=node, AttributeId=13) for node in nodes[1:]]
    parameters = ua.ReadParameters(0, ua.TimestampsToReturn.Neither, items)
    ours = ReadBatch(encoded(nodes)).request(range(1, len(nodes)))
    assert same_bytes(ours, ua.ReadRequest(Parameters=parameters))


@given(st.lists(st.tuples(node_ids, numbers), min_size=1, max_size=8))
def test_a_write_request_has_the_same_bytes(pairs):
    pairs = [(n, v) for n, v in pairs if float(v.Value) == v.Value]  # what a float can carry
    batch = WriteBatch(encoded(n for n, _ in pairs), [v.VariantType.value for _, v in pairs])
    batch.fill(np.ones(len(pairs)))
    batch.fill(np.array([float(value.Value) for _, value in pairs]))
    items = [ua.WriteValue(n, 13, None, ua.DataValue(v, StatusCode=None)) for n, v in pairs]
    theirs = ua.WriteRequest(Parameters=ua.WriteParameters(items))
    assert same_bytes(batch.request(range(len(pairs))), theirs)


@given(st.lists(results, min_size=1, max_size=6), st.data())
def test_replies_decode_alike_as_their_layout_stays_or_changes(first, data):
    batch = ReadBatch([encode_node(1, 1)] * len(first))
    # Shuffled, a reply keeps its length and changes its layout.
    for reply in (first, first, data.draw(st.permutations(first)), first[::-1]):
        outcome = take(batch, ua.ReadResponse(Results=reply))
        expected = list(map(plainly, reply))
        np.testing.assert_array_equal(outcome.values, np.array(expected, dtype=float))
        assert outcome.problems.keys() == {at for at, each in enumerate(expected) if each is None}


def test_a_status_that_turns_bad_in_the_same_layout_is_seen():
    batch = ReadBatch([encode_node(1, 1)])
    at_high_limit = 0x0600
    for status, value, problems in [
        (ua.StatusCodes.Good | at_high_limit, 1, {}),
        (ua.StatusCodes.BadSensorFailure | at_high_limit, math.nan, {0: "BadSensorFailure"}),
        (ua.StatusCodes.Good, 1, {}),
    ]:
        result = ua.DataValue(ua.Variant(1.0), ua.StatusCode(status))
        outcome = take(batch, ua.ReadResponse(Results=[result]))
        np.testing.assert_array_equal(outcome.values, [value])
        assert outcome.problems == problems


@given(st.lists(statuses, min_size=1, max_size=6))
def test_only_a_good_status_is_a_write_done(codes):
    batch = WriteBatch([encode_node(1, 1)] * len(codes), [11] * len(codes))
    batch.fill(np.ones(len(codes)))
    outcome = take(batch, ua.WriteResponse(Results=codes))
    assert outcome.problems == {
        at: each.name for at, each in enumerate(codes) if not each.is_good()
    }
    assert (outcome.values == 1).tolist() == [each.is_good() for each in codes]


def test_a_reply_that_is_short_or_failed_is_refused():
    batch, result = ReadBatch([encode_node(1, 1)] * 2), ua.DataValue(ua.Variant(1.0))
    with pytest.raises(ValueError, match="asked about 2 nodes and got 1"):
        take(batch, ua.ReadResponse(Results=[result]))
    cut = struct_to_binary(ua.ReadResponse(Results=[result, result]))[:-10]
    with pytest.raises(ValueError, match="cut short"):
        batch.take(range(2), Buffer(cut), Outcome(2))
    failed = ua.ResponseHeader(ServiceResult=ua.StatusCode(ua.StatusCodes.BadShutdown))
    with pytest.raises(ua.uaerrors.BadShutdown):
        take(batch, ua.ReadResponse(ResponseHeader=failed, Results=[result, result]))
