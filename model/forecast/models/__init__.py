"""The models that compete for each series."""
