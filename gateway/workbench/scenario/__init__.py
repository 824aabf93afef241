"""Scenarios: a plant, a controller, timed events, and what is expected of the result."""
