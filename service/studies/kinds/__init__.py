"""The kinds of study. The module `price_loop` has the `STUDY` of kind `price-loop`."""
