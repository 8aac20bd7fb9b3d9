"""Plans, setpoints, bills and replays of a site in the store."""
