"""The network as it is running: its state, what-if flows, hosting capacity and proposed corrections."""
