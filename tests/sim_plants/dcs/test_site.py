"""Time, lockstep and faults, with a clock that the test sets."""

import math

import pytest

from sim_plants import Sopdt
from sim_plants.dcs import LinkFault, Quirks, Shedding, Site, TagFault, Unit


class Rig:
    def __init__(self, speed=1.0, shedding=None, **quirks):
        self.now = 0.0
        self.site = Site(
            [Unit(Sopdt(), shedding=shedding)], speed, Quirks(**quirks), lambda: self.now
        )

    def wait(self, seconds):
        self.now += seconds
        self.site.catch_up()
        return self.site.seconds

    def write(self, name, value):
        self.site.write([(self.site.tags[name], value)])

    def read(self, name):
        return self.site.tags[name].value


def test_scaled_time():
    assert Rig(speed=25).wait(8.0005) == 200


def test_time_slips_and_says_so_when_the_machine_is_too_slow(caplog):
    rig = Rig(10_000, Shedding())
    assert rig.wait(1e6) < rig.wait(1e6) < 1e10
    assert caplog.messages == ["cannot keep up with 10000 times real time; time slips"]


def test_a_paused_site_starts_from_zero_with_its_first_client():
    rig = Rig()
    rig.site.paused = True
    rig.now += 50
    rig.site.before_access()
    assert rig.wait(2.0005) == 2


def test_in_lockstep_only_a_change_of_the_counter_moves_time():
    rig = Rig()
    rig.site.enter_lockstep(0.5)
    for step in (1, 1, 2, 2, 32767, 0):
        rig.write("sim.step", step)
        assert rig.read("sim.step_done") == step
    assert rig.wait(100) == rig.read("sim.time") == 2


def test_in_lockstep_a_cut_link_heals_by_the_clock():
    rig = Rig()
    rig.site.enter_lockstep(0.5)
    rig.write("sim.fault_time", 3)
    rig.write("sim.modbus_fault", LinkFault.SILENT)
    assert (rig.wait(1.2), rig.site.link_fault("modbus")) == (1, LinkFault.SILENT)
    assert (rig.wait(100), rig.site.link_fault("modbus")) == (3, LinkFault.NONE)


def test_a_stuck_sensor_holds_and_a_stuck_setting_ignores_writes():
    rig = Rig()
    rig.write("sopdt.level.fault", TagFault.STUCK)
    rig.write("sopdt.valve", 60)
    rig.write("sopdt.valve.fault", TagFault.STUCK)
    rig.write("sopdt.valve", 70)
    rig.wait(200)
    assert (rig.read("sopdt.level"), rig.read("sopdt.valve")) == (50, 60)
    rig.write("sopdt.level.fault", TagFault.NAN)
    assert math.isnan(rig.read("sopdt.level"))
    rig.write("sopdt.level.fault", TagFault.NONE)
    assert rig.read("sopdt.level") == pytest.approx(55)


def test_a_setting_reverts_unless_it_is_refreshed():
    rig = Rig(revert_after=10)
    rig.write("sopdt.valve", 60)
    rig.wait(8)
    rig.write("sopdt.valve", 60)
    rig.wait(8)
    assert rig.read("sopdt.valve") == 60
    rig.wait(3)
    assert rig.read("sopdt.valve") == 50
