"""Runs the whole service in virtual time from one seed, and judges every tick.

`scheme` and `events` draw a case, `world` plays it, and `service` is all that touches the gateway.
`oracle`, and all that it imports, shares no code with the gateway.
"""
