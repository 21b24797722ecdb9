"""Dagster assets and checks. Each reads, calls and writes."""
