"""The bank, which steps many loops at once, with their modes and limits."""
