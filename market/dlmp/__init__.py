"""Distribution locational marginal prices: what one more kWh costs at each node."""
