"""Injects faults into a running gateway, and judges it by what the devices receive."""
