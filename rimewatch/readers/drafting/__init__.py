"""Draft a fleet.toml from samples of exports."""
