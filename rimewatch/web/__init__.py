"""The review app, which `rimewatch serve` starts."""
