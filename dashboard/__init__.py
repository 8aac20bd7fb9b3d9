"""The operator's pages."""

__all__: list[str] = []
