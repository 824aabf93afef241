"""Keeps a lease alive, and turns what etcd says of it into a permit to write."""

import logging
import time
import uuid

from gateway.config.standby_table import StandbyTable
from gateway.scan.permit import Permit
from gateway.standby.etcd import Etcd, held, put, unchanged
from gateway.standby.group import Keys, LeaseHolder, MemberStatus, View

log = logging.getLogger(__name__)

_USED_SHARE = 0.95
"""Of a lease. The rest is for clocks that drift, and for requests on their way to a device."""
_GUARD = 0.2
"""Seconds that such requests get on top, from a gateway that takes over unasked."""


class Lease:
    """The permit follows from reads alone, so no lost or repeated request can mislead it."""

    def __init__(self, etcd: Etcd, keys: Keys, table: StandbyTable, permit: Permit) -> None:
        self.view = View(keys, {}, 0)
        self._etcd, self._keys, self._permit = etcd, keys, permit
        self._seconds = self._granted = int(table.lease)
        self._as_holder = LeaseHolder(name=table.name, process=uuid.uuid4().hex)
        self._predecessor: LeaseHolder | None = None
        self._id = 0

    @property
    def was_last_active(self) -> bool:
        return (
            self.view.last_holder is not None
            and self.view.last_holder.process == self._as_holder.process
        )

    async def renew(self) -> bool:
        """Returns false if it must be done again at once. Raises EtcdError."""
        self._id = self._id or await self._new_lease()
        sent = time.monotonic()  # etcd counts from later than this
        alive = await self._etcd.keep_alive(self._id)
        if not alive.seconds:
            self._forget()
            return False
        listing = await self._etcd.read(self._keys.group)
        self.view = View(self._keys, listing.records, self._id)
        if not self.was_last_active:
            self._predecessor = self.view.last_holder
        if not self.view.mine:
            self._permit.withdraw()
        elif listing.term != alive.term:
            return False  # a leader renews without a majority, and may have been deposed already
        else:
            now = time.monotonic()
            if before := self._predecessor:
                self._permit.since = now if before.released else now + _GUARD
                self._permit.takeovers += 1
                self._predecessor = None
            self._permit.extend(now, sent + _USED_SHARE * min(alive.seconds, self._seconds))
        return True

    async def show(self, own: MemberStatus) -> None:
        if self._id and own != self.view.own_status:
            key = f"{self._keys.members}{self._id:x}"
            await self._etcd.change([], [put(key, str(own), self._id)])

    async def claim(self, view: View) -> None:
        """It succeeds only if nobody has been active, or changed a setting, since `view`."""
        keys = self._keys
        await self._etcd.change(
            [
                unchanged(keys.active, 0),
                unchanged(keys.last, view.last.modified),
                unchanged(keys.revised, view.revised.modified),
            ],
            [
                put(keys.active, self._as_holder.name, view.lease),
                put(keys.last, str(self._as_holder)),
            ],
        )

    async def release(self) -> None:
        """For when no write is under way. Raises EtcdError, and then the lease runs out."""
        if lease := self._id:
            self._forget()
            released = self._as_holder.model_copy(update={"released": True})
            keys = self._keys
            await self._etcd.change([held(keys.active, lease)], [put(keys.last, str(released))])
            await self._etcd.revoke(lease)

    async def _new_lease(self) -> int:
        lease = await self._etcd.grant(self._seconds)
        if lease.seconds > self._granted:
            log.warning("etcd grants no lease under %d s, so a takeover is slower", lease.seconds)
            self._granted = lease.seconds
        return lease.id

    def _forget(self) -> None:
        self._permit.withdraw()
        peers = self.view.peers
        self._id, self.view = 0, View(self._keys, {}, 0)
        self.view.peers = peers
