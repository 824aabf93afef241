"""The wire: one small interface, with OPC UA and Modbus behind it."""
