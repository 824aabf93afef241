"""Reads what the outputs with a separate `readback` were last sent."""

from collections.abc import Mapping
from contextlib import ExitStack

import numpy as np

from controllers.arrays import Floats
from gateway.config.tags import Tag
from gateway.scan.tag_io import Links, TagReader


class CommandReader:
    """Such an output need not be readable, so asking must cost nothing if it is not."""

    def __init__(self, names: tuple[str, ...], tags: Mapping[str, Tag], links: Links) -> None:
        self._size = len(names)
        self._links = [links[device] for device in {tags[name].device for name in names}]
        self._reader = TagReader(names, tags, links, tries=1) if names else None

    async def read(self) -> Floats:
        """NaN for each that cannot be read. A device that falls silent is not asked again."""
        if self._reader is None:
            return np.full(self._size, np.nan)
        with ExitStack() as stack:
            for link in self._links:
                stack.enter_context(link.on_trial())
            values = await self._reader.read()
        if any(link.has_failed_trial for link in self._links):
            self._reader = None
        return values
