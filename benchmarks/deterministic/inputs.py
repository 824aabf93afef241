"""Finds what a tick had to go on, and whether the gateway did without a device that was sound."""

from benchmarks.deterministic.scheme import Scheme
from benchmarks.deterministic.tick import Tick, require

_LONGEST_RETRY = 0.8


class Inputs:
    def __init__(self, scheme: Scheme, devices: dict) -> None:
        self.read_at = 0.0
        """When the last tick's values were sampled."""
        self.were_bad: set[str] = set()
        """The tags that may have been bad at any look since the tick before it."""
        self._scheme, self._devices = scheme, devices

    def take(self, tick: Tick, now: float, last_tick: float, awake_since: float) -> dict:
        """Fills in `tick.served`, and returns the samples by tag."""
        samples, self.were_bad = {}, set()
        for name, device in self._devices.items():
            tags = {tag for tag, on in self._scheme.tags.items() if on == name}
            served, troubled = device.samples, device.was_troubled(last_tick)
            reasons = " ".join(claim.reason for claim in tick.claims.values())
            if troubled and any(
                x.is_good and f" {tag} is bad" in reasons for tag, x in served.items()
            ):
                served = {}  # they were put aside, after a pause or a reload, and asked for in vain
            if not served:
                require(troubled, 10, f"{name} is sound, and was not read")
                waited = now - max(device.troubled_at, awake_since)
                in_time = waited < _LONGEST_RETRY + 2.2 * self._scheme.timeout
                require(in_time or not device.is_cut_off, 10, f"{name} is not reconnected")
            samples |= served
            self.were_bad |= tags if troubled else device.served_bad
            device.samples, device.served_bad = {}, set()
        tick.served = {tag: each.value for tag, each in samples.items() if each.is_good}
        self.read_at = min((each.time for each in samples.values()), default=now)
        if any(device.troubled_at >= self.read_at for device in self._devices.values()):
            self.read_at = now  # its timeout has held up the others' values
        return samples
