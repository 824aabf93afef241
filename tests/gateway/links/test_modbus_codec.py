"""The gateway's Modbus frames and memory image against pymodbus and struct."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import from_dtype
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU
from pymodbus.pdu import bit_message as bit
from pymodbus.pdu import register_message as register

from gateway.links.connection import LinkError
from gateway.links.modbus import pdu
from gateway.links.modbus.address import ByteOrder, ModbusPoint, Table
from gateway.links.modbus.blocks import Planner
from gateway.links.modbus.codec import decode, encode
from gateway.links.modbus.framing import RtuFraming, TcpFraming
from gateway.links.modbus.image import Image
from gateway.links.modbus.settings import UnitSettings
from gateway.links.numbers import DataType

STRUCT_CODES = dict(
    zip(
        ["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"],
        "hHiIqQfd",
        strict=True,
    )
)
# Which byte of the big-endian value travels in each place.
ON_THE_WIRE = {
    "ABCD": {2: "AB", 4: "ABCD", 8: "ABCDEFGH"},
    "CDAB": {2: "AB", 4: "CDAB", 8: "GHEFCDAB"},
    "BADC": {2: "BA", 4: "BADC", 8: "BADCFEHG"},
    "DCBA": {2: "BA", 4: "DCBA", 8: "HGFEDCBA"},
}
HOLDING, COIL = Table.HOLDING, Table.COIL
EXCHANGES = [
    (pdu.read(COIL, 9, 3), bit.ReadCoilsRequest(address=9, count=3), bit.ReadCoilsResponse(bits=[True] * 3)),
    (pdu.read(Table.DISCRETE, 9, 9), bit.ReadDiscreteInputsRequest(address=9, count=9), bit.ReadDiscreteInputsResponse(bits=[True] * 9)),
    (pdu.read(HOLDING, 300, 2), register.ReadHoldingRegistersRequest(address=300, count=2), register.ReadHoldingRegistersResponse(registers=[1, 2])),
    (pdu.read(Table.INPUT, 0, 125), register.ReadInputRegistersRequest(address=0, count=125), register.ReadInputRegistersResponse(registers=[0x0704] * 125)),
    (pdu.write_one(COIL, 4, 1), bit.WriteSingleCoilRequest(address=4, bits=[True]), bit.WriteSingleCoilResponse(address=4, bits=[True])),
    (pdu.write_one(HOLDING, 4, 515), register.WriteSingleRegisterRequest(address=4, registers=[515]), register.WriteSingleRegisterResponse(address=4, registers=[515])),
    (pdu.write_many(COIL, 4, 3, b"\x06"), bit.WriteMultipleCoilsRequest(address=4, bits=[False, True, True]), bit.WriteMultipleCoilsResponse(address=4, count=3)),
    (pdu.write_many(HOLDING, 4, 2, b"\0\1\2\3"), register.WriteMultipleRegistersRequest(address=4, registers=[1, 515]), register.WriteMultipleRegistersResponse(address=4, count=2)),
    (pdu.write_masked(4, 0x0011, 0xFF01), register.MaskWriteRegisterRequest(address=4, and_mask=0xFFEE, or_mask=1), register.MaskWriteRegisterResponse(address=4, and_mask=0xFFEE, or_mask=1)),
]  # fmt: skip


@pytest.mark.parametrize(("ours", "theirs"), [(TcpFraming, FramerSocket), (RtuFraming, FramerRTU)])
def test_every_request_has_the_same_bytes_and_its_reply_is_found_byte_by_byte(ours, theirs):
    framing, framer = ours(), theirs(DecodePDU(False))
    for number, (request, *messages) in enumerate(EXCHANGES, start=1):
        for message in messages:
            message.dev_id, message.transaction_id = 7, number
        assert framing.frame(7, request) == framer.buildFrame(messages[0])
        frame = framer.buildFrame(messages[1])
        *early, last = (framing.receive(bytes([byte]), 7, request) for byte in frame)
        assert not any(early)
        assert last == framer.decode(frame)[3]


def test_what_is_not_modbus_tcp_ends_the_stream():
    with pytest.raises(LinkError, match="not Modbus TCP"):
        TcpFraming().receive(b"HTTP/1.1 400 Bad Request", 1, pdu.read(HOLDING, 0, 1))


@given(
    st.lists(
        st.tuples(
            st.sampled_from(list(STRUCT_CODES)), st.sampled_from(ByteOrder), st.integers(0, 2)
        ),
        min_size=1,
        max_size=40,
    ),
    st.integers(4, 125),
    st.randoms(use_true_random=False),
)
def test_mixed_points_decode_as_they_do_one_by_one(layout, most, random):
    points, offset = [], 5
    for kind, order, gap in layout:
        points.append(ModbusPoint(HOLDING, offset + gap, DataType(kind), order))
        offset = points[-1].end
    random.shuffle(points)
    memory, image, values = random.randbytes(2 * offset), Image(points), np.zeros(len(points))
    planner = Planner(points, UnitSettings(max_registers=most, max_gap=1), writing=False)
    for block in planner.plan(planner.order):
        assert block.count <= most
        image.store(block, memory[2 * block.start : 2 * block.end])
    image.decode_into(values)

    for point, value in zip(points, values, strict=True):
        wire = memory[2 * point.offset : 2 * point.end]
        ordered = sorted(zip(ON_THE_WIRE[point.byte_order][len(wire)], wire, strict=True))
        (expected,) = struct.unpack(">" + STRUCT_CODES[point.type], bytes(b for _, b in ordered))
        np.testing.assert_equal(value, float(expected))


@pytest.mark.parametrize("order", ByteOrder)
@pytest.mark.parametrize("kind", STRUCT_CODES)
@given(data=st.data())
def test_every_register_encoding_round_trips_and_matches_struct(kind, order, data):
    value = data.draw(from_dtype(np.dtype(kind), allow_nan=False)).item()
    packed = struct.pack(">" + STRUCT_CODES[kind], value)
    wire = bytes(packed[ord(letter) - ord("A")] for letter in ON_THE_WIRE[order][len(packed)])

    words = encode([value], DataType(kind), order)

    assert words.tolist() == [list(struct.unpack(f">{len(wire) // 2}H", wire))]
    assert decode(words, DataType(kind), order).tolist() == [value]


@pytest.mark.parametrize("order", ByteOrder)
def test_bool_round_trips_and_any_other_word_is_true(order):
    assert encode([0, 1], DataType.BOOL, order).tolist() == [[0], [1]]
    words = np.array([[0], [1], [0xFF00]], dtype=np.uint16)
    assert decode(words, DataType.BOOL, order).tolist() == [False, True, True]
