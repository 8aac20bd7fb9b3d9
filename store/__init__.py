"""PostgreSQL. All SQL is here."""

__all__: list[str] = []
