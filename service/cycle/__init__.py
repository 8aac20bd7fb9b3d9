"""The cycle: each stage is a module with `run(cycle)`."""
