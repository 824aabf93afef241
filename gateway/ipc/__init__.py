"""The messages and snapshots between the scan process and the station, and their pipes."""
