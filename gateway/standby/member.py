"""A gateway in its group: it keeps its lease, follows or shares the settings, and takes over."""

import asyncio
import hashlib
import json
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.config import Config
from gateway.config.standby_table import StandbyTable
from gateway.ipc.messages import Refusal, RefusalError
from gateway.ipc.snapshot import StandbyStatus
from gateway.standby.agreement import Agreement
from gateway.standby.etcd import Etcd, EtcdError
from gateway.standby.group import Keys, MemberStatus, View
from gateway.standby.host import Host
from gateway.standby.lease import Lease
from gateway.standby.shared import SharedSettings
from gateway.standby.status_log import log_changes
from gateway.system.pacing import Pace
from gateway.system.processes import wait_at_most

log = logging.getLogger(__name__)

_INTERVAL = 0.1
_SWEEP = 0.5
"""Seconds for which etcd may keep a lease that has run out, and so a dead peer's status."""
_LONGEST_LEAVE = 2.0


class Member:
    """Lease and settings have a task each, so that no amount of settings delays a renewal."""

    def __init__(self, table: StandbyTable, host: Host) -> None:
        self._table, self._host = table, host
        self._etcd = Etcd(table.etcd, table.tls.context() if table.tls else None)
        host.permit.withdraw()
        self._lease = Lease(self._etcd, keys := Keys(table.group), table, host.permit)
        self._agreement = Agreement(host, self._lease, SharedSettings(self._etcd, keys))
        self._told = StandbyStatus(table.group, table.name)
        self._tasks: list[asyncio.Task[None]] = []
        self._seen, self._claimed = asyncio.Event(), asyncio.Event()
        self._digest: tuple[Config | None, str] = None, ""
        self._renewed = self._last_fittest = time.monotonic()
        self._lease_problem: str | None = None
        self._settings_problem: str | None = None

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with asyncio.TaskGroup() as group:
                work = self._keep_lease(), self._keep_settings(), self._keep_telling()
                self._tasks = [group.create_task(each) for each in work]
                yield
                for task in self._tasks:
                    task.cancel()
        finally:
            await self._etcd.aclose()

    @property
    def status(self) -> StandbyStatus:
        table, view, now = self._table, self._lease.view, time.monotonic()
        # A renewal that fails costs nothing while the lease lasts, as during etcd's elections.
        cut_off = self._lease_problem if now - self._renewed > table.lease else None
        peers = [] if cut_off else view.peers
        return StandbyStatus(
            table.group,
            table.name,
            active=self._host.permit.covers(now, now),
            holder=None if cut_off else view.holder,
            takeovers=self._host.permit.takeovers,
            peers=tuple(sorted(peer.name for peer in peers)),
            differing=tuple(sorted(p.name for p in peers if self._digest[1] not in ("", p.digest))),
            problem=cut_off or self._settings_problem,
        )

    @property
    def has_ready_standby(self) -> bool:
        """Whether a standby is there that would do as well."""
        own = self._lease.view.own_status or MemberStatus()
        return any(peer.can_take_over_from(own) for peer in self._lease.view.peers)

    def require_active(self) -> None:
        """Raises RefusalError."""
        if (status := self.status).active:
            return
        if status.holder and not self._lease.view.mine:
            advice = f"make the change on {status.holder}, which is active"
        else:
            advice = f"etcd: {status.problem}" if status.problem else "try again in a moment"
        raise RefusalError(
            Refusal.WRONG_STATE, f"this gateway, {status.name}, is on standby; {advice}"
        )

    async def share(self) -> None:
        """Return once the settings are in etcd. Raises RefusalError."""
        await self._agreement.secure()

    async def leave(self) -> None:
        """For when the scans have stopped writing."""
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        self._host.permit.withdraw()
        if (status := self.status).problem and not status.holder:
            return
        was_active = self._lease.view.mine
        try:
            async with asyncio.timeout(_LONGEST_LEAVE):
                if was_active:
                    await self._agreement.give()
                await self._lease.release()
        except (EtcdError, TimeoutError) as error:
            log.warning("the lease is left to run out: %s", str(error) or "etcd is silent")
        else:
            if was_active:
                log.info("this gateway has given back the lease of group %s", status.group)

    async def _keep_lease(self) -> None:
        while True:
            self._claimed.clear()
            try:
                if not await self._lease.renew():
                    continue
                self._renewed, self._lease_problem = time.monotonic(), None
                self._seen.set()
                if own := self._own_status():
                    await self._lease.show(own)
                    await self._hand_over(own)
            except EtcdError as error:
                self._lease_problem = str(error)
            await wait_at_most(self._claimed, _INTERVAL)

    def _own_status(self) -> MemberStatus | None:
        if (down := self._host.devices_down()) is None or not (digest := self._digest[1]):
            return None
        in_step = self._agreement.reached is not None and not self._settings_problem
        return MemberStatus(
            name=self._table.name, digest=digest, in_step=in_step, devices_down=down
        )

    def _has_healthier_peer(self, own: MemberStatus) -> bool:
        return any(peer.is_healthier_than(own) for peer in self._lease.view.peers)

    async def _hand_over(self, own: MemberStatus) -> None:
        """A lease is of no use to a gateway that has lost its devices."""
        now = time.monotonic()
        if not (self._lease.view.mine and self._has_healthier_peer(own)):
            self._last_fittest = now
        elif now - self._last_fittest > self._table.lease + _SWEEP and self._agreement.holds:
            log.warning("this gateway hands over to a standby that reaches more of the devices")
            self._host.permit.withdraw()
            await self._host.finish_writing()
            await self._agreement.give()
            await self._lease.release()

    async def _keep_settings(self) -> None:
        while await self._seen.wait():
            self._seen.clear()
            if self._digest[0] is not (config := self._host.config):
                self._digest = config, await digest_of(config)
            try:
                await self._take_over(await self._agreement.keep())
                self._settings_problem = None
            except EtcdError as error:
                self._settings_problem = str(error)

    async def _take_over(self, view: View) -> None:
        if (
            view.vacant
            and view.lease
            and (own := self._own_status())
            and not self._has_healthier_peer(own)
        ):
            await self._lease.claim(view)
            self._claimed.set()

    async def _keep_telling(self) -> None:
        """A lease can run out while both other tasks wait for etcd."""
        while True:
            await asyncio.sleep(_INTERVAL)
            log_changes(self._told, status := self.status)
            self._told = status


async def digest_of(config: Config) -> str:
    """Of all that bears on control. Two gateways may reach one device by different networks."""
    total, pace = 0, Pace()
    for (section, name), text in config.source.items():
        if section == "devices":
            text = json.dumps(json.loads(text) | {"url": None})
        if not section.startswith("http"):
            total ^= int.from_bytes(hashlib.sha256(f"{section} {name} {text}".encode()).digest())
        await pace.yield_if_due()
    return f"{total:064x}"
