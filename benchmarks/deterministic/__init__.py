"""Runs the whole service in virtual time from one seed, and judges every tick.

`scheme`, `structures` and `events` draw a case, and `world` plays it. Only `service` touches the
gateway.
`oracle`, and all that it imports, shares no code with the gateway.
"""
