"""From etcd's answers to the permit, in virtual time, with cases that no cluster gives at will."""

import math
from types import SimpleNamespace

import pytest

from gateway.config.standby_table import StandbyTable
from gateway.scan.permit import Permit
from gateway.standby import etcd
from gateway.standby.group import Keys, LeaseHolder, MemberStatus
from gateway.standby.lease import Lease

KEYS, MINE = Keys("g"), 7


class Script:
    """Each answer takes a quarter of a second."""

    def __init__(self):
        self.now, self.seconds, self.terms = 100.0, 2, (1, 1)
        self.records = {}

    async def grant(self, _):
        return etcd.Lease(MINE, self.seconds, 1)

    async def keep_alive(self, lease):
        self.now += 0.25
        return etcd.Lease(lease, self.seconds, self.terms[0])

    async def read(self, _):
        self.now += 0.25
        return etcd.Listing(self.records, False, self.terms[1])

    async def change(self, *_):
        self.records[KEYS.active] = etcd.Record(b"a", 9, MINE)


@pytest.fixture
def script(monkeypatch):
    script = Script()
    monkeypatch.setattr("gateway.standby.lease.time", SimpleNamespace(monotonic=lambda: script.now))
    script.permit = Permit(until=-math.inf)
    table = StandbyTable(etcd=["http://127.0.0.1"], group="g", name="a")
    script.lease = Lease(script, KEYS, table, script.permit)
    return script


async def become_active(script):
    await script.lease.renew()
    assert script.permit.until == -math.inf
    await script.lease.claim(script.lease.view)
    assert script.permit.until == -math.inf
    script.records[KEYS.last] = etcd.Record(str(script.lease._as_holder).encode(), 9)
    await script.lease.renew()


@pytest.mark.parametrize(("granted", "span"), [(2, 1.9), (5, 1.9), (1, 0.95)])
async def test_the_permit_counts_from_when_the_renewal_was_sent(script, granted, span):
    script.seconds = granted
    await become_active(script)
    assert script.permit == Permit(101, pytest.approx(100.5 + span))
    assert script.permit.takeovers == 0


@pytest.mark.parametrize(("released", "since"), [(True, 101), (False, 101.2)])
async def test_a_takeover_waits_for_requests_that_may_be_under_way(script, released, since):
    script.records[KEYS.last] = etcd.Record(
        str(LeaseHolder(name="b", released=released)).encode(), 3
    )
    await become_active(script)
    await script.lease.renew()
    assert (script.permit.since, script.permit.takeovers) == (since, 1)


async def test_a_renewal_from_before_an_election_does_not_count(script):
    await become_active(script)
    script.terms = 1, 2
    assert not await script.lease.renew()
    assert script.permit.until == pytest.approx(102.4)


async def test_a_permit_that_has_run_out_begins_anew(script):
    await become_active(script)
    script.now = 110
    await script.lease.renew()
    assert (script.permit.since, script.permit.takeovers) == (110.5, 0)


@pytest.mark.parametrize("loss", ["lease", "key", "key to another"])
async def test_the_permit_ends_at_once_with_the_lease_or_the_key(script, loss):
    await become_active(script)
    if loss == "lease":
        script.seconds = 0
    else:
        script.records[KEYS.active] = etcd.Record() if loss == "key" else etcd.Record(b"b", 11, 8)
    await script.lease.renew()
    assert not script.permit.covers(script.now, script.now)


def test_only_a_peer_that_is_better_in_every_way_is_fitter():
    def status(*down, digest="x", in_step=True):
        return MemberStatus(digest=digest, in_step=in_step, devices_down=down)

    assert status("p").is_healthier_than(status("p", "q"))
    others = status("p", "q"), status("r"), status(digest="y"), status(in_step=False)
    assert not any(other.is_healthier_than(status("p", "q")) for other in others)
    assert not MemberStatus.read(etcd.Record(b"\xff{")).can_take_over_from(status("p"))
