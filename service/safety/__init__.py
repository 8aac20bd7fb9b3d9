"""From a plan to the devices: the fast loop, its writes, and what operators may do to it."""
