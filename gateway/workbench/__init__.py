"""Work away from the plant: the starter configuration, the simulator and the demo."""
