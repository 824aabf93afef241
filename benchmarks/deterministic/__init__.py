"""Runs the whole service in virtual time from one seed, and judges every tick.

`scheme` and `events` draw a case, `world` plays it, and `service` is all that touches the gateway.
The oracle is `oracle`, `twin`, `outputs` and `wishes`, which import nothing of it.
"""
