"""Models for several inputs and outputs. Each output is fitted to all inputs jointly."""
