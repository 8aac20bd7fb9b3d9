"""What the network is doing, and what it is made of, from measurements."""
