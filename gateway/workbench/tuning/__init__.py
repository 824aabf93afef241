"""What `tune` and `stability` do between their options and their output."""
