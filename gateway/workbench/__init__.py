"""Work away from the plant: scenarios, data files, the simulator and the demo."""
