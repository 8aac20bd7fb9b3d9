"""Networks as the files of other tools."""
