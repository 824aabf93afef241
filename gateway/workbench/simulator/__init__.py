"""Serves simulated plants over Modbus and OPC UA."""
