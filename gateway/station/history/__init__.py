"""The recent past of the loops, and what it shows: their health and their stalls."""
