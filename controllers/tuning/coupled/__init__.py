"""Pairs and tunes loops that act on each other."""
