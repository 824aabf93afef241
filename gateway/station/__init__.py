"""The process that faces people: API, metrics and health."""
