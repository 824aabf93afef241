"""Process models from recorded data."""
