"""What the holder of a token may change."""

from enum import StrEnum


class Role(StrEnum):
    OPERATOR = "operator"
    """Modes, setpoints and manual outputs."""
    ENGINEER = "engineer"
    """Gains too, and the configuration by a reload."""
