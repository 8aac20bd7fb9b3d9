"""Models of flexible loads, learned from their history: thermal zones and vehicle charging."""
