"""The tags with which a client runs the simulator itself."""

from sim_plants.dcs.faults import LinkFault, legend
from sim_plants.dcs.tags import FULL_SCALE
from sim_plants.models.plant import Plant, Signal

PROTOCOLS = ("modbus", "opcua")
LAST_STEP = 32767


class Panel(Plant):
    """Holds the values. The site acts on them."""

    name = "sim"
    # The ranges of the times make their 16-bit views count seconds or milliseconds.
    measurements = (
        Signal("step_done", "", 0, LAST_STEP, 0, "Equals step once that step is taken", int),
        Signal("running", "", 0, 1, 1, "Falls when a scenario is over", bool),
        Signal("time", "s", 0, FULL_SCALE, 0, "Plant time since the start"),
        Signal("period", "s", 0, FULL_SCALE / 1000, 0, "Length of a step; 0 unless in lockstep"),
    )
    settings = (
        Signal("step", "", 0, LAST_STEP, 0, "In lockstep, each change lets one period pass", int),
        Signal("fault_time", "s", 0, FULL_SCALE, 10, "Plant time after which a link fault ends"),
        Signal("reply_delay", "s", 0, FULL_SCALE / 1000, 2, "Real time that a slow link adds"),
        *(
            Signal(f"{protocol}_fault", "", 0, max(LinkFault), 0, legend(LinkFault), int)
            for protocol in PROTOCOLS
        ),
    )

    def advance(self, seconds: float) -> None:
        """Nothing here moves by itself."""
