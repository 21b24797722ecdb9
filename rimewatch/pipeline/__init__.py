"""The work behind each asset, one site at a time. Free of Dagster, so that workers start fast."""
