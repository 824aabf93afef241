"""The real service on a virtual clock and in-memory links, for `simulate` and the fault run."""
