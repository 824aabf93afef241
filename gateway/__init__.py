"""The Loopwright service and its command line."""
