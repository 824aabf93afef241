"""Runs a graph of blocks. These names are all that the gateway may know of it."""

from controllers.blocks.core.loop import LARGEST_VALUE
from controllers.blocks.core.outlet import Junction, Outlet
from controllers.blocks.core.state import RowMap, Stateful
from controllers.blocks.core.status import TARGET_MODES, Cause, Drive, Reason, Status
from controllers.blocks.feedforward import feedforward_filter
from controllers.blocks.output.evidence import OFFSET_SHARE
from controllers.blocks.output.handshake import LAST_COUNT
from controllers.runtime.graph import Graph, ticks_per_step

__all__ = [
    "LARGEST_VALUE",
    "LAST_COUNT",
    "OFFSET_SHARE",
    "TARGET_MODES",
    "Cause",
    "Drive",
    "Graph",
    "Junction",
    "Outlet",
    "Reason",
    "RowMap",
    "Stateful",
    "Status",
    "feedforward_filter",
    "ticks_per_step",
]
