"""The pages. Each module or sub-package has a `PAGE`."""
