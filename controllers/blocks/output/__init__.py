"""The output block. It alone owns an actuator: its limits, read-back, `on_fault` and handshake."""
