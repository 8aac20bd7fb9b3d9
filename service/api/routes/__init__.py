"""The routes under /api/v1. Each module has a `router`, and each route names who may call it."""
