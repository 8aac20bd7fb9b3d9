"""Live meters, devices and web services, each over its own protocol."""
