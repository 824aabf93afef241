"""Simulators and a gateway, with a scripted operator."""
