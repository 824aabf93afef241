"""The simulator's OPC UA server, over sockets. It takes seconds to start, so the tests share one."""

import asyncio
import math
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua

from gateway.workbench.simulator.serving import ANY_PORT, simulator
from sim_plants import Sopdt
from sim_plants.dcs import LinkFault, Quirks, Shedding, Site, TagFault, Unit
from sim_plants.dcs.tags import NAMESPACE

FLOAT = ua.VariantType.Float


@pytest.fixture(scope="module")
async def served():
    site = Site([Unit(Sopdt(), shedding=Shedding())], 1e-6, Quirks(max_nodes=20, max_sessions=1))
    site.enter_lockstep(1.0)
    started, stop = asyncio.Future(), asyncio.Event()

    async def serve():
        async with simulator(site, ANY_PORT, None) as info:
            started.set_result(info["opcua"])
            await stop.wait()

    task = asyncio.create_task(serve())
    yield site, await started
    stop.set()
    await task


@pytest.fixture
def site(served):
    return served[0]


@pytest.fixture
async def client(served):
    async with Client(served[1], 60, 60) as client:
        space = await client.get_namespace_index(NAMESPACE)
        client.tag = lambda name: client.get_node(f"ns={space};s={name}")
        yield client


async def names_in(node):
    return {(await child.read_browse_name()).Name: child for child in await node.get_children()}


async def status_of(node, sent):
    (status,) = await node.write_params(
        ua.WriteParameters([ua.WriteValue(node.nodeid, ua.AttributeIds.Value, Value=sent)])
    )
    return status.name


async def test_it_browses_with_units_and_ranges(client):
    plant = await names_in((await names_in(client.nodes.objects))["sopdt"])
    assert {"granted", "heartbeat"} <= (await names_in(plant["block"])).keys()
    assert (await names_in(plant["faults"]))["level"] == client.tag("sopdt.level.fault")
    level = await names_in(plant["level"])
    assert await level["EURange"].read_value() == ua.Range(0, 100)
    unit = await level["EngineeringUnits"].read_value()
    assert (unit.DisplayName.Text, unit.UnitId) == ("%", 20529)
    assert (await plant["level"].read_type_definition()).Identifier == ua.ObjectIds.AnalogItemType
    assert ua.AccessLevel.CurrentWrite not in await plant["level"].get_user_access_level()
    assert await client.tag("sopdt.block.granted").read_value() is False


@pytest.mark.parametrize(
    ("sent", "strictly", "leniently"),
    [
        (ua.DataValue(ua.Variant(51, FLOAT), StatusCode=None), "Good", "Good"),
        (ua.DataValue(ua.Variant(52.0)), "BadTypeMismatch", "Good"),
        (
            ua.DataValue(ua.Variant(53, FLOAT), SourceTimestamp=datetime.now(UTC)),
            "BadWriteNotSupported",
            "Good",
        ),
        (
            ua.DataValue(ua.Variant(54, FLOAT), ua.StatusCode(ua.StatusCodes.Uncertain)),
            "BadWriteNotSupported",
            "BadWriteNotSupported",
        ),
        (ua.DataValue(ua.Variant([55.0], FLOAT)), "BadTypeMismatch", "BadTypeMismatch"),
        (ua.DataValue(ua.Variant("56")), "BadTypeMismatch", "BadTypeMismatch"),
        (ua.DataValue(ua.Variant(math.inf, FLOAT)), "BadOutOfRange", "BadOutOfRange"),
    ],
)
async def test_writes_are_strict_unless_asked_otherwise(
    site, client, monkeypatch, sent, strictly, leniently
):
    node = client.tag("sopdt.level_setpoint")
    assert await status_of(node, sent) == strictly
    monkeypatch.setattr(site, "quirks", Quirks(strict_writes=False))
    assert await status_of(node, sent) == leniently
    assert (await node.read_value() == sent.Value.Value) == (leniently == "Good")


async def test_a_step_in_the_same_request_comes_after_the_other_writes(site, client):
    step = ua.Variant(int(site.tags["sim.step"].value) + 1, ua.VariantType.Int16)
    nodes = [client.tag("sim.step"), client.tag("sopdt.level_disturbance")]
    await client.write_values(nodes, [ua.DataValue(step), ua.DataValue(ua.Variant(7, FLOAT))])
    assert await client.tag("sopdt.level").read_value() == pytest.approx(57, abs=0.1)


async def test_faults_of_a_tag(site, client):
    node, switch = client.tag("sopdt.gain"), site.tags["sopdt.gain.fault"]
    for fault, reading, writing in (
        (TagFault.BAD, "BadSensorFailure", "BadDeviceFailure"),
        (TagFault.MISSING, "BadNodeIdUnknown", "BadNodeIdUnknown"),
        (TagFault.STUCK, "Good", "Good"),
    ):
        site.set(switch, fault)
        assert await status_of(node, ua.DataValue(ua.Variant(2, FLOAT))) == writing
        assert (await node.read_data_value(raise_on_bad_status=False)).StatusCode.name == reading
    assert await node.read_value() == 1
    valve = client.tag("sopdt.valve")
    assert await status_of(valve, ua.DataValue(ua.Variant(2, FLOAT))) == "BadInvalidState"


async def test_limits_on_nodes_and_sessions(served, client):
    assert await client.get_node("i=11705").read_value() == 20
    with pytest.raises(ua.UaStatusCodeError, match="BadTooManyOperations"):
        await client.read_values([client.tag("sopdt.level")] * 21)
    with pytest.raises(ua.UaStatusCodeError, match="BadTooManySessions"):
        await Client(served[1], 60, 60).connect()


async def test_a_download_moves_the_namespace(served, site):
    async def indexes():
        async with Client(served[1], 60, 60) as client:
            works = await client.read_values(
                [client.get_node(f"ns={n};s=sim.period") for n in (2, 3)]
            )
            return await client.get_namespace_index(NAMESPACE), works

    assert await indexes() == (2, [1, None])
    for expected in (3, [None, 1]), (2, [1, None]):
        site.set(site.tags["sim.opcua_fault"], LinkFault.DOWNLOAD, lasting=1)
        site.advance(1)
        assert await indexes() == expected
