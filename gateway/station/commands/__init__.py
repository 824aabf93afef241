"""Operators' commands: who may give them, their checks, and the journal. It knows no HTTP."""
