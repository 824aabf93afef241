"""Judges loops: from a model (stability, margins, responses), and from recorded data."""
