"""The scan process as a whole: its scans, its station, and what may be changed while it runs."""
