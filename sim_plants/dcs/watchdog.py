"""The PLC's side of a pulse output: a bit that goes off when its controller falls silent."""

from sim_plants.models.plant import MICROS, Signal


class Watchdog:
    """Holds the tag `bit` of `values` at 0 while its heartbeat has not changed for `seconds`."""

    def __init__(self, bit: str, seconds: float, values: dict[str, float]) -> None:
        description = f"Unless it keeps changing, {bit} goes off"
        self.heartbeat = Signal(heartbeat_of(bit), "", 0, 32767, 0, description, int)
        self._bit, self._patience, self._values = bit, round(seconds * MICROS), values
        self._last_beat, self._silence = 0.0, 0
        values[self.heartbeat.name] = self._last_beat

    def execute(self, seconds: float) -> None:
        """One scan, at the start of a step of this length."""
        if (beat := self._values[self.heartbeat.name]) != self._last_beat:
            self._last_beat, self._silence = beat, 0
        if self._silence >= self._patience:
            self._values[self._bit] = 0.0
        self._silence += round(seconds * MICROS)


def heartbeat_of(bit: str) -> str:
    return f"{bit}_heartbeat"
