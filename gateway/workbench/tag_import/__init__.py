"""From a vendor's register list to `[tags]` tables."""
