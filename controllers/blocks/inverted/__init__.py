"""The inverted decoupler: a feedforward into each of its loops from the others' valves."""
