"""The sums behind the metrics of error and travel. The error is 4, so a tick adds 2 to the valve."""

from gateway.scan.plan import plan_scans
from gateway.scan.program import Program
from tests.support.configs import loop, modbus
from tests.support.virtual import load_text


async def test_a_snapshot_during_a_write_has_the_totals_of_its_output(start, plc):
    async with start(modbus("plc", plc), loop(out_limits=[0, 35])) as gateway:
        snapshots = []
        plc.after_write = lambda: snapshots.append(gateway.scans[0].snapshot())
        await gateway.tick(5)
    assert [each.output[0] for each in snapshots] == [30, 32, 34, 35, 35]
    assert [each.travel_total[0] for each in snapshots] == [0, 2, 4, 5, 5]
    assert [each.error_total[0] for each in snapshots] == [4, 8, 12, 16, 20]


async def test_a_reload_during_a_write_loses_no_tick_from_the_totals(start, plc, tmp_path):
    parts = modbus("plc", plc), loop()
    async with start(*parts) as gateway:
        (scan,) = gateway.scans

        def reload():
            (plan,) = plan_scans(load_text(tmp_path, "".join(parts)))
            scan.replace(Program(plan, gateway.links))

        plc.after_write = reload
        await gateway.tick(3)
    snapshot = scan.snapshot()
    assert plc.floats_written(10) == [30, 32, 34]
    assert (snapshot.travel_total[0], snapshot.error_total[0]) == (4, 12)
