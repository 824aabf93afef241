"""`tune pair`, `tune multiloop` and `tune decouple --process`."""
