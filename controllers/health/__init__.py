"""Loop health from routine operating data: variance, oscillation and stiction."""
