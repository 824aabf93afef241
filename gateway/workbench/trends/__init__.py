"""What `identify` and `assess` show of recorded data."""
