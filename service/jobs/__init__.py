"""Background work. Each module has a context manager `running(twin, schedule)`."""
