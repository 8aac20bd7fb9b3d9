"""The poller: it reads every live source, keeps the latest values, stores them, and writes setpoints."""
