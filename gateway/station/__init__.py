"""The process that faces people: console, API, metrics, history and loop health."""
