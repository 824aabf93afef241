import asyncio
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest
from asyncua import ua

from gateway.links.opcua.address import NodePoint, parse_node_id
from tests.support.devices import Cable, until
from tests.support.links import connected, nodes, opcua_link

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


@asynccontextmanager
async def server_says(dcs, number, value, kind):
    node = dcs.server.get_node(number)
    before = await node.read_data_value()
    await node.write_value(ua.Variant(value, kind))
    try:
        yield
    finally:
        await node.write_value(before)


@pytest.mark.parametrize(
    ("text", "point"),
    [
        ("i=2258", NodePoint(0, 2258)),
        ('ns=3;s="DB1"."a;b=c"', NodePoint(3, '"DB1"."a;b=c"')),
        ("nsu=urn:a%3Bb;b=AQI=", NodePoint("urn:a;b", b"\1\2")),
    ],
)
def test_node_ids(text, point):
    assert parse_node_id(text) == point


async def test_each_node_is_written_in_its_own_type_in_one_request(dcs):
    kinds = ["Boolean", "SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64"]
    names = [await dcs.add(0, kind) for kind in [*kinds, "Float", "Double"]]
    expected = [1, *[7] * 8, np.float32(6.7), 6.7]
    async with connected(opcua_link(dcs), nodes(*names)) as (read, write):
        assert (await write(1, *[6.7] * 10)).values.tolist() == expected
        dcs.reads.clear()
        assert (await read()).values.tolist() == expected

    (request,) = dcs.writes
    sent = {item.NodeId.Identifier: item.Value.Value.VariantType.name for item in request}
    assert sent == dict(zip(names, [*kinds, "Float", "Double"], strict=True))
    assert len(dcs.reads) == 1


async def test_only_a_good_number_is_a_value(dcs):
    names = [await dcs.add(1.0) for _ in range(3)]
    dcs.put(names[1], 5.0, "UncertainLastUsableValue")
    dcs.put(names[2], 5.0, "BadSensorFailure")
    names += [await dcs.add("12", "String"), await dcs.add([1.0, 2.0]), "absent"]
    async with connected(opcua_link(dcs), [*nodes(*names), NodePoint("urn:other", 2259)]) as (
        read,
        _,
    ):
        outcome = await read()

    np.testing.assert_array_equal(outcome.values, [1, *[np.nan] * 6])
    assert outcome.problems == {
        1: "UncertainLastUsableValue",
        2: "BadSensorFailure",
        3: "the node holds no number",
        4: "the node holds an array",
        5: "BadNodeIdUnknown",
        6: "the server has no namespace urn:other",
    }


async def test_a_write_that_fails_costs_only_its_own_node(dcs):
    names = [await dcs.add(0.0), await dcs.add(0.0, writable=False), await dcs.add(0, "Int16")]
    points = [*nodes(*names, "late", await dcs.add([1.0])), NodePoint(dcs.space, names[0])]
    async with connected(opcua_link(dcs), points) as (_, write):
        outcome = await write(1, 2, 40000, 4, 5, 6)
        assert outcome.problems == {
            1: "BadUserAccessDenied",
            2: "40000 does not fit type int16 within the limits",
            3: "BadNodeIdUnknown",
            4: "the node holds an array",
            5: "another loop writes to this node under another address",
        }
        assert dcs.written(names[0]) == [1]

        await dcs.add(0.0, name="late")
        assert (await write(np.nan, np.nan, np.nan, 4, np.nan, np.nan)).values[3] == 4


async def test_a_value_that_is_too_old_is_not_sent(dcs):
    async with connected(opcua_link(dcs), nodes(await dcs.add(0.0))) as (_, write):
        await write(1)
        assert "too old" in (await write(2, deadline=time.monotonic() - 1)).problems[0]
    assert len(dcs.writes) == 1


async def test_requests_are_split_at_the_limits_of_the_server(dcs):
    names = [await dcs.add(0.0) for _ in range(10)]
    dcs.most_nodes = 4
    async with (
        server_says(dcs, 11705, 4, ua.VariantType.UInt32),
        server_says(dcs, 11707, 4, ua.VariantType.UInt32),
        connected(opcua_link(dcs), nodes(*names)) as (read, write),
    ):
        await write(*range(10))
        assert (await read()).values.tolist() == list(range(10))
    assert [len(request) for request in dcs.writes] == [4, 4, 2]


async def test_a_limit_that_the_server_does_not_state_is_found(dcs):
    names = [await dcs.add(0.0) for _ in range(10)]
    dcs.most_nodes = 3
    async with connected(link := opcua_link(dcs), nodes(*names)) as (read, write):
        assert not (await write(*range(10))).problems
        assert (await read()).values.tolist() == list(range(10))
    assert link.connections == 1
    assert [dcs.written(name) for name in names] == [[value] for value in range(10)]


async def test_the_deadline_holds_for_each_part_of_a_write(dcs):
    names = [await dcs.add(0.0) for _ in range(2)]
    async with (
        server_says(dcs, 11707, 1, ua.VariantType.UInt32),
        Cable(dcs.port) as cable,
        connected(opcua_link(cable), nodes(*names)) as (_, write),
    ):
        await write(1, 1)
        deadline = time.monotonic() + 0.5
        cable.garble = lambda reply: time.sleep(max(deadline - time.monotonic(), 0)) or reply
        outcome = await write(2, 2, deadline=deadline)
    np.testing.assert_array_equal(outcome.values, [2, np.nan])
    assert [dcs.written(name) for name in names] == [[1, 2], [1]]


async def test_a_node_that_vanishes_and_comes_back_in_another_type(dcs):
    names = [await dcs.add(1.0), await dcs.add(1.0)]
    async with connected(link := opcua_link(dcs), nodes(*names)) as (read, write):
        await write(2, 2)
        await dcs.server.delete_nodes([dcs.server.get_node(ua.NodeId(names[0], dcs.space))])
        assert (await read()).problems == {0: "BadNodeIdUnknown"}
        assert (await write(3, 3)).problems.keys() == {0}
        await dcs.add(0, "Int16", name=names[0])
        assert (await write(4, 4)).problems == {0: "BadTypeMismatch"}
        await write(5, 5)
        assert (await read()).values.tolist() == [5, 5]
    assert link.connections == 1


async def test_a_node_with_no_value_yet_is_written_in_its_declared_type(dcs):
    node = dcs.server.get_node(ua.NodeId(name := await dcs.add(0, "Int16"), dcs.space))
    await node.write_value(
        ua.DataValue(None, ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData))
    )
    async with connected(opcua_link(dcs), nodes(name)) as (_, write):
        await write(5.2)
    assert dcs.writes[0][0].Value.Value == ua.Variant(5, ua.VariantType.Int16)


async def test_the_session_is_short_and_is_closed_before_the_next(dcs):
    def sessions():
        return list(dcs.server.iserver._external_sessions.values())

    before = len(sessions())
    async with connected(link := opcua_link(dcs), nodes("any")):
        for count in (2, 3):
            link.connection().fail("a fault")
            await until(lambda count=count: link.connections == count)
            assert len(sessions()) <= before + 1
        assert sessions()[-1].session_timeout <= 10
    assert len(sessions()) <= before


async def test_a_reply_that_arrives_as_the_session_fails_does_not_end_the_scan(dcs, monkeypatch):
    async with connected(link := opcua_link(dcs), nodes(await dcs.add(1.0))) as (read, _):
        session = link.connection()
        protocol = session.client.uaclient.protocol
        receive = protocol.data_received
        monkeypatch.setattr(
            protocol, "data_received", lambda data: (session.fail("a fault"), receive(data))
        )
        await asyncio.wait([scan := asyncio.create_task(read())])
        assert not scan.cancelled()
        await until(lambda: link.connections == 2)


async def test_namespaces_are_resolved_again_when_they_move(dcs):
    name = await dcs.add(1.0)
    await dcs.add(2.0, name=name, space=dcs.space + 1)
    *others, ours = await dcs.server.get_namespace_array()
    async with (
        Cable(dcs.port) as cable,
        connected(link := opcua_link(cable), nodes(name)) as (read, _),
    ):
        assert (await read()).values == [1]
        async with server_says(dcs, 2255, [*others, "urn:new", ours], ua.VariantType.String):
            await until(lambda: cable.connections == 2 and not link.problem)
            assert (await read()).values == [2]


async def test_a_server_that_is_not_running_is_down(dcs):
    async with (
        server_says(dcs, 2259, ua.ServerState.Failed, ua.VariantType.Int32),
        connected(link := opcua_link(dcs), nodes("any")),
    ):
        assert "not Running" in link.problem


@pytest.mark.parametrize("fault", ["unplugged", "silent"])
async def test_it_reconnects_and_leaves_no_socket_open(dcs, fault):
    name = await dcs.add(3.0)
    async with Cable(dcs.port) as cable:
        async with connected(link := opcua_link(cable, timeout=0.5), nodes(name)) as (read, _):
            await until(lambda: not link.problem)
            cable.unplug() if fault == "unplugged" else setattr(cable, fault, True)
            assert (await read()).problems == {0: "device dcs is down"}
            cable.silent = cable.unplugged = False
            while (await read()).values != [3]:
                await until(lambda: not link.problem)
            await until(lambda: cable.open == 1)
        await until(lambda: cable.open == 0)
