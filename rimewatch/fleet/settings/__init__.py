"""The sections of fleet.toml, one module each."""
