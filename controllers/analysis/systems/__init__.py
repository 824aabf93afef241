"""Judges loops that act on each other, as one sampled system."""
