"""Looks into a device. Nothing here makes a writer, or calls a service that changes anything."""
