"""The `gridtwin` command."""

__all__: list[str] = []
