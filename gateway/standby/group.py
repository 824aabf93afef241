"""What a group keeps in etcd, and what a gateway concludes from one look at it. No I/O."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Self

from pydantic import BaseModel, ConfigDict

from gateway.standby.etcd import Record

FORMAT = 1


class Keys:
    def __init__(self, group: str) -> None:
        self.group = f"/loopwright/{group}/group/"
        """The few keys that every member reads at each renewal of its lease."""
        self.active = f"{self.group}active"
        """Lives as long as the lease of the gateway that may write."""
        self.last = f"{self.group}last"
        """A `LeaseHolder`: who is active, or was last."""
        self.members = f"{self.group}members/"
        """A `MemberStatus` for each lease."""
        self.revised = f"{self.group}revised"
        """A `Stamp`, put anew with each change below `settings`."""
        self.settings = f"/loopwright/{group}/settings/"


class _Value(BaseModel):
    """Read leniently: whatever another release has put there, the lease must be kept."""

    model_config = ConfigDict(frozen=True)

    @classmethod
    def read(cls, record: Record) -> Self:
        with suppress(ValueError):
            return cls.model_validate_json(record.value)
        return cls()

    def __str__(self) -> str:
        return json.dumps(self.model_dump())


class Stamp(_Value):
    format: int | None = None


class LeaseHolder(_Value):
    name: str = "unknown"
    process: str = ""
    released: bool = False
    """It gave the lease back, with no write under way."""


class MemberStatus(_Value):
    name: str = "unknown"
    digest: str = ""
    """Of what its file says about the loops."""
    in_step: bool = False
    """It has the group's settings."""
    devices_down: tuple[str, ...] = ()

    def can_take_over_from(self, other: "MemberStatus") -> bool:
        return self.in_step and set(self.devices_down) <= set(other.devices_down)

    def is_healthier_than(self, other: "MemberStatus") -> bool:
        alike = self.digest == other.digest
        return alike and self.in_step and set(self.devices_down) < set(other.devices_down)


class View:
    """The group at one revision, as the owner of `lease` sees it."""

    def __init__(self, keys: Keys, records: Mapping[str, Record], lease: int) -> None:
        self.lease = lease
        self.active, self.last, self.revised = (
            records.get(key, Record()) for key in (keys.active, keys.last, keys.revised)
        )
        self.vacant = not self.active.modified
        self.mine = not self.vacant and self.active.lease == lease
        self.last_holder = LeaseHolder.read(self.last) if self.last.modified else None
        members = {
            record.lease: MemberStatus.read(record)
            for key, record in records.items()
            if key.startswith(keys.members)
        }
        self.own_status = members.pop(lease, None)
        self.peers = list(members.values())

    @property
    def holder(self) -> str | None:
        return None if self.vacant else (self.last_holder or LeaseHolder()).name
