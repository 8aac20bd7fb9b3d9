"""Studies: a case goes in, and a result comes out."""
