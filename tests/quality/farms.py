"""Synthetic SCADA to plant faults in, and ways to validate it without Dagster."""

from datetime import UTC, date, datetime, timedelta
from functools import cache

import polars as pl

from rimewatch.fleet.config import parse_fleet
from rimewatch.pipeline.step import run_inline
from rimewatch.pipeline.validate import VALIDATE
from rimewatch.simulation.scenario import Planted, Scenario
from rimewatch.simulation.site import simulate
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.tables.measurements import SCADA
from rimewatch.warehouse.tables.quality import ROW_FLAGS

START, PERIOD, DAYS = datetime(2024, 10, 20, tzinfo=UTC), timedelta(minutes=10), 24
SIGNALS = ("power_kw", "wind_speed_ms", "temperature_c", "pitch_deg", "wind_direction_deg")
POWER, WIND, AIR, PITCH, DIRECTION = map(pl.col, SIGNALS)
DAY = (pl.col("time_utc") - START).dt.total_minutes() / 1440


def at(day):
    return START + timedelta(days=day)


def during(first, end):
    return DAY.is_between(first, end, closed="left")


@cache
def sound(turbines=1, air_c=10):
    """Rows with no fault. A new month begins on day 12, and days 10 to 16 have a good wind."""
    planted = (Planted("wind", at(10), 6 * 24, 8), Planted("temperature", START, DAYS * 24, air_c))
    quiet = {"natural_ice": False, "stops_per_turbine_year": 0, "curtailments_per_year": 0}
    scenario = Scenario("s", turbines, date(2024, 10, 20), DAYS, 3, planted=planted, **quiet)
    return simulate(scenario).scada.select("turbine_id", "time_utc", *SIGNALS)


def put(rows, where, **values):
    return rows.with_columns(
        pl.when(where).then(value).otherwise(name).alias(name) for name, value in values.items()
    )


def fleet_of(rows, settings=""):
    names = rows["turbine_id"].unique()
    turbines = (f'[[turbine]]\nid = "{name}"\nsite = "s"\nrated_power_kw = 2050\n' for name in names)
    return parse_fleet('[[site]]\nid = "s"\n' + "".join(turbines) + settings)


def validated(folder, rows, settings="", store=None, since=None):
    store = store or Warehouse(folder).site("s")
    store.replace(SCADA, rows)
    if since:
        store.mark_stale("validate", since)
    run_inline(VALIDATE, store, fleet_of(rows, settings))
    return store


def spells(store):
    """Return the first day and the end day of the flags of each turbine, reason and signal."""
    flags = store.read(ROW_FLAGS).group_by("turbine_id", "reason", "signal")
    found = flags.agg(first=DAY.min(), end=DAY.max() + 1 / 144)
    return {tuple(row[:3]): row[3:] for row in found.iter_rows()}
