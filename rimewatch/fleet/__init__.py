"""fleet.toml and the vocabulary of signals."""
