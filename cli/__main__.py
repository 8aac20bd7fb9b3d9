"""Lets `python -m gridtwin.cli` stand for the `gridtwin` command."""

from .main import main

if __name__ == "__main__":
    main()
