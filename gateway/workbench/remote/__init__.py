"""The commands' side of a running gateway's API."""
