"""Transfer functions: rational ones for laws, fractional ones with dead time for processes."""
