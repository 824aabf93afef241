"""Before the first run: the review of a file, a reading of its tags, and a certificate."""
