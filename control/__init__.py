"""Plans, robust dispatch, safety checks, sizing and placement."""

__all__: list[str] = []
