"""What all blocks are made of: their ports, their state, and arithmetic that several share."""
