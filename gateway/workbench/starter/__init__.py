"""The configurations that `init` writes."""
