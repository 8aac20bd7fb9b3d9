"""Bills, locational prices, markets, settlement and valuation."""

__all__: list[str] = []
