"""A column that distils methanol from water, after Wood and Berry (1973).

Their model is in minutes, and this one in seconds. As in theirs, each value is a deviation from
the operating point. The ranges are assumptions.
"""

from controllers import ProcessMatrix
from sim_plants.models.linear import LinearPlant
from sim_plants.models.parts import parts_of
from sim_plants.models.plant import LocalLoop, Signal

_MODEL = (
    (
        "12.8*exp(-60*s)/(1002*s+1)",
        "-18.9*exp(-180*s)/(1260*s+1)",
        "3.8*exp(-486*s)/(894*s+1)",
    ),
    (
        "6.6*exp(-420*s)/(654*s+1)",
        "-19.4*exp(-180*s)/(864*s+1)",
        "4.9*exp(-204*s)/(792*s+1)",
    ),
)
_FLOWS = (
    Signal("reflux", "lb/min", -5, 5, 0, "Change of the reflux"),
    Signal("steam", "lb/min", -5, 5, 0, "Change of the steam to the reboiler"),
    Signal("feed", "lb/min", -5, 5, 0, "Change of the feed: the load"),
)
_COMPOSITIONS = (
    Signal("top", "%", -50, 50, 0, "Change of the methanol in the top product"),
    Signal("bottom", "%", -50, 50, 0, "Change of the methanol in the bottom product"),
)


class Column(LinearPlant):
    name = "column"
    # Luyben's BLT tuning.
    local_loops = (
        LocalLoop("reflux_block", "top", "top_setpoint", "reflux", 0.375, 0.375 / 497.4),
        LocalLoop("steam_block", "bottom", "bottom_setpoint", "steam", -0.075, -0.075 / 1416),
    )
    longest_step = 1.0

    def __init__(self) -> None:
        super().__init__(self.name, parts_of(ProcessMatrix.parse(_MODEL)), _FLOWS, _COMPOSITIONS)
        self.valves = ("reflux", "steam")
