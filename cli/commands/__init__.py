"""The commands. Each module has a Typer `app`, and imports heavy code inside its functions."""
