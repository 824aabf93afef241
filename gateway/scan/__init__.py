"""The timer, and the cycle of read, compute and write."""
