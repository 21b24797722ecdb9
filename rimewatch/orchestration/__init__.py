"""Dagster definitions, jobs, schedule, sensors, resources and worker pools."""
