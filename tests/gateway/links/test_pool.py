import gc
import pickle
import weakref

import pytest

from gateway.config.device_tables import ModbusDevice
from gateway.scan.devices import LinkPool
from gateway.system.processes import running
from tests.support.bus import Bus
from tests.support.devices import PATIENT, Cable, until
from tests.support.links import connected, floats, modbus_link, nodes, opcua_link

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


async def test_a_reload_keeps_what_is_unchanged_and_never_opens_a_second_connection():
    async with Bus(units=(1, 2, 3)) as bus, running((pool := LinkPool()).run()):

        def prepare(**units):
            table = {"url": bus.url, "timeout": PATIENT}
            return pool.prepare({n: ModbusDevice(**table, unit_id=u) for n, u in units.items()})

        pool.commit(first := prepare(a=1, b=2))
        await until(lambda: not any(link.problem for link in first.values()))
        prepare(a=3)  # a reload that was refused
        pool.commit(second := prepare(a=1, b=3))
        await until(lambda: first["b"].problem and not second["b"].problem)
        assert second["a"] is first["a"]
        assert (first["a"].connections, bus.connections) == (1, 1)

        pool.commit(prepare())
        await until(lambda: not bus.open)


async def test_requests_are_counted_and_timed():
    async with Bus() as bus, connected(link := modbus_link(bus), floats(0, 9)) as (read, _):
        bus.unit.refuse = lambda _, cells: 9 in cells and 4
        await read()
        stats = pickle.loads(pickle.dumps(link.stats()))
    assert (stats.requests, stats.errors, stats.reconnects) == (len(bus.unit.requests), 1, 0)
    assert sum(stats.request_time.counts) == 3


async def test_a_link_does_not_keep_the_readers_and_writers_that_were_dropped(plc, dcs):
    for link, points in (modbus_link(plc), floats(0)), (opcua_link(dcs), nodes(await dcs.add(0.0))):
        gc.disable()
        try:
            async with connected(link, points) as (read, write):
                await read(), await write(1)
                (writer,) = (cell.cell_contents for cell in write.__closure__)
                users = weakref.WeakSet([read.__self__, writer])
            del read, write, writer
            assert not users
        finally:
            gc.enable()


@pytest.mark.parametrize("protocol", ["modbus", "opcua"])
async def test_an_unanswered_write_ends_in_a_reset_so_that_it_is_never_delivered_late(
    plc, dcs, protocol
):
    device, link_to, points = {
        "modbus": (plc, modbus_link, floats(0)),
        "opcua": (dcs, opcua_link, nodes(await dcs.add(0.0))),
    }[protocol]
    async with (
        Cable(device.port) as cable,
        connected(link := link_to(cable, timeout=0.3), points) as (_, write),
    ):
        await until(lambda: not link.problem)
        cable.silent = True
        assert (await write(1)).problems
        await until(lambda: cable.resets)
