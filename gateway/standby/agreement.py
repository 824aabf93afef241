"""Keeps a gateway's settings and its group's alike: the active one gives, the others take."""

import asyncio
from contextlib import suppress

from gateway.ipc.messages import Refusal, RefusalError
from gateway.standby.etcd import EtcdError
from gateway.standby.group import LeaseHolder, View
from gateway.standby.host import Host
from gateway.standby.lease import Lease
from gateway.standby.shared import SharedSettings

_LONGEST_STORE, _RETRY_DELAY = 5.0, 0.1


class Agreement:
    def __init__(self, host: Host, lease: Lease, shared: SharedSettings) -> None:
        self.reached: tuple[int, int] | None = None
        """The revisions, here and in etcd, at which the two last agreed."""
        self._host, self._lease, self._shared = host, lease, shared
        self._busy = asyncio.Lock()
        self._given_in = 0
        """An active gateway begins by giving, which founds a new group's settings."""

    @property
    def holds(self) -> bool:
        return self.reached is not None and self.reached[0] == self._host.settings()[0]

    async def keep(self) -> View:
        """Returns the view with which the settings now agree. Raises EtcdError."""
        async with self._busy:
            view, (revision, _) = self._lease.view, self._host.settings()
            differ = self.reached != (revision, view.revised.modified)
            if view.mine:
                if differ or self._given_in != view.active.modified:
                    await self._give()
                    self._given_in = view.active.modified
            elif differ and not self._lease.was_last_active:  # else no change is more recent
                await self._take(view)
            return view

    async def give(self) -> bool:
        """Returns false if this gateway has lost the lease. Raises EtcdError."""
        async with self._busy:
            return self.holds or await self._give()

    async def secure(self) -> None:
        """Return once a change just made would outlast a takeover. Raises RefusalError."""
        held, why = self._lease.view.active, f"etcd has not taken it within {_LONGEST_STORE:g} s"
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_STORE):
                while True:
                    try:
                        # After another was active, the two may agree because the change was undone.
                        if await self.give() and self._lease.view.active == held:
                            return
                        why = "this gateway has lost the lease"
                        break
                    except EtcdError as error:
                        why = str(error)
                    await asyncio.sleep(_RETRY_DELAY)
        raise RefusalError(
            Refusal.NOT_SAVED, f"the change is made, but a takeover may lose it: {why}"
        )

    async def _give(self) -> bool:
        revision, settings = self._host.settings()
        if stored := await self._shared.store(settings.copy(), self._lease.view.lease):
            self.reached = revision, self._shared.revised.modified
        return stored

    async def _take(self, view: View) -> None:
        await self._shared.fetch(view.revised)
        revision, settings = self._host.settings()
        changes = await self._shared.changes_for(settings.copy())
        if self._lease.was_last_active:  # a claim has come through meanwhile
            return
        if changes:
            await self._host.adopt(changes, f"gateway {(view.last_holder or LeaseHolder()).name}")
        self.reached = revision, view.revised.modified
