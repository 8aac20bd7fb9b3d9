"""Modbus TCP and RTU, with register maps and SunSpec."""
