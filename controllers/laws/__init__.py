"""Control laws. Each compiles to the one form that the bank runs."""
