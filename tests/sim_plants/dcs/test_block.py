"""The virtual DCS's control block, in virtual time."""

import pytest

from sim_plants import PLANTS, Sopdt, Superheater
from sim_plants.dcs import BlockMode, Shedding, Site, TagFault, Unit
from sim_plants.dcs.faults import HeldError


class Desk:
    """A site of one plant, with short names for its tags."""

    def __init__(self, plant=None, **shedding):
        self.unit = Unit(plant or Sopdt(), shedding=Shedding(**shedding))
        self.site, self.block = Site([self.unit]), self.unit.blocks[0]

    def write(self, **changes):
        for name, value in changes.items():
            tag = name if name in self.unit.values else f"block.{name}"
            self.site.write([(self.site.tags[f"{self.unit.name}.{tag}"], value)])

    def beat(self, seconds, **changes):
        """As a healthy gateway does."""
        for _ in range(round(seconds * 10)):
            self.write(ready=1, heartbeat=self.block["heartbeat"] + 1, **changes)
            self.site.advance(0.1)


@pytest.mark.parametrize(
    ("name", "size", "seconds"),
    [
        ("turbine", 3, 120),
        ("superheater", -3, 120),
        ("heater", 3, 400),
        ("sludge", 3, 100 * 3600),
        ("motor", 1, 20),
        ("sopdt", 3, 80),
        ("column", 1, 4 * 3600),
        ("quadruple-tank", 0.5, 300),
        ("quadruple-tank-nmp", 0.3, 2000),
    ],
)
@pytest.mark.slow
def test_the_local_pid_controls_each_plant(name, size, seconds):
    desk = Desk(PLANTS[name]())
    loop, values = desk.block.loop, desk.unit.values
    desk.write(**{loop.setpoint: values[loop.setpoint] + size})
    desk.site.advance(seconds)
    for each in desk.unit.plant.local_loops:
        assert values[each.pv] == pytest.approx(values[each.setpoint], abs=0.02 * abs(size))


def test_it_grants_only_to_a_ready_controller_with_a_heartbeat():
    desk = Desk()
    desk.write(ready=1)
    desk.site.advance(1)
    assert (desk.block["mode"], desk.block["granted"]) == (BlockMode.AUTO, 0)
    desk.write(ready=0, heartbeat=1)
    desk.site.advance(1)
    assert not desk.block["granted"]
    desk.beat(0.1)
    assert (desk.block["mode"], desk.block["granted"]) == (BlockMode.REMOTE_OUTPUT, 1)


def test_a_stale_remote_value_is_not_taken():
    desk = Desk()
    desk.beat(0.1, remote_output=90)
    desk.beat(0.5)
    assert desk.unit.values["valve"] == desk.block["remote_output"] == 50
    desk.beat(0.1, remote_output=60)
    assert desk.unit.values["valve"] == 60


def test_it_sheds_without_a_bump_and_waits_for_an_operator():
    desk = Desk(watchdog=2)
    desk.beat(30, remote_output=70)
    desk.site.advance(1.9)
    assert desk.block["granted"]
    desk.site.advance(0.2)
    assert (desk.block["mode"], desk.block["target_mode"], desk.block["shed"]) == (2, 2, 1)
    assert desk.unit.values["valve"] == pytest.approx(70, abs=0.7)  # two scans of ki·error
    desk.beat(80)
    assert not desk.block["granted"]
    assert desk.unit.values["level"] == pytest.approx(50, abs=0.01)
    assert desk.block["remote_output"] == desk.unit.values["valve"]
    desk.beat(0.1, target_mode=BlockMode.REMOTE_OUTPUT)
    assert (desk.block["granted"], desk.block["shed"]) == (1, 0)


def test_it_can_shed_to_manual_and_return_by_itself():
    desk = Desk(shed_to=BlockMode.MANUAL, auto_return=True)
    desk.beat(1, remote_output=70)
    desk.write(ready=0)
    desk.site.advance(20)
    assert (desk.block["mode"], desk.unit.values["valve"]) == (BlockMode.MANUAL, 70)
    desk.beat(0.1)
    assert desk.block["granted"]


def test_the_other_remote_mode_is_never_granted():
    desk = Desk()
    desk.beat(1)
    desk.beat(0.1, target_mode=BlockMode.REMOTE_SETPOINT)
    assert (desk.block["mode"], desk.block["shed"]) == (BlockMode.AUTO, 1)


def test_limit_flags_speak_of_the_remote_value():
    desk = Desk(Superheater())
    desk.beat(60, remote_setpoint=490)
    assert desk.unit.values["spray_valve"] == 0
    assert (desk.block["at_high"], desk.block["at_low"]) == (1, 0)
    desk = Desk()
    desk.beat(1, remote_output=0)
    assert (desk.block["at_high"], desk.block["at_low"]) == (0, 1)


def test_a_bad_measurement_holds_the_valve():
    desk = Desk()
    desk.write(level_setpoint=60, **{"level.fault": TagFault.BAD})
    desk.site.advance(5)
    assert (desk.block["mode"], desk.unit.values["valve"]) == (BlockMode.MANUAL, 50)


def test_the_valve_can_be_written_only_in_manual():
    desk = Desk()
    with pytest.raises(HeldError):
        desk.write(valve=10)
    desk.beat(0.1, target_mode=BlockMode.MANUAL)
    desk.beat(1, valve=10)
    assert desk.unit.plant.values["valve"] == desk.block["remote_output"] == 10
