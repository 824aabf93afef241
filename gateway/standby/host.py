"""What a member of a group needs of the gateway in which it lives."""

from typing import Protocol

from gateway.config import Config
from gateway.scan.permit import Permit
from gateway.storage.settings import Settings


class Host(Protocol):
    permit: Permit

    @property
    def config(self) -> Config: ...

    def devices_down(self) -> tuple[str, ...] | None:
        """None until each has been tried."""

    def settings(self) -> tuple[int, Settings]:
        """With a number that changes whenever they do."""

    async def adopt(self, changes: dict[str, Settings], who: str) -> None:
        """Give each of these loops these settings, and no others."""

    async def finish_writing(self) -> None:
        """Wait for the writes that are under way."""
