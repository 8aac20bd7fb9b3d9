"""Sources over HTTP: eGauge meters, Niagara stations, and price, carbon and weather services."""
