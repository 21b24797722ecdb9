"""Run the Great Expectations suites on the rows that are new anywhere in the fleet."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from datetime import datetime

import polars as pl

from rimewatch.assets.steps.site_step import Progress
from rimewatch.assets.steps.validate import EXPECTATIONS
from rimewatch.fleet.config import Fleet
from rimewatch.quality.flags import with_rated_power
from rimewatch.quality.suites import SUITES, Verdict, validate_rows
from rimewatch.warehouse.manifest import FLEET_WIDE
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.store import Warehouse
from rimewatch.warehouse.stored_files import forget_cached_files
from rimewatch.warehouse.tables.measurements import SCADA


def run_suites(
    warehouse: Warehouse, stores: Sequence[SiteStore], fleet: Fleet, progress: Progress
) -> dict[str, dict[str, Verdict]]:
    """Return the verdicts by table and suite. A table with no new rows keeps its last ones."""
    stale = [store for store in stores if store.stale_since(EXPECTATIONS)]
    fleet_wide = warehouse.site(FLEET_WIDE)
    known = fleet_wide.notes.setdefault(EXPECTATIONS, {})
    for table in SUITES:
        frames = (frame for store in stale for frame in _new_rows(store, table, fleet, progress))
        if verdicts := validate_rows(table, frames):
            known[table.name] = {name: asdict(verdict) for name, verdict in verdicts.items()}
    for store in stale:
        store.mark_fresh(EXPECTATIONS)
    warehouse.commit(fleet_wide, *stale)
    return {table: {name: Verdict(**v) for name, v in suites.items()} for table, suites in known.items()}


def _new_rows(store: SiteStore, table: Table, fleet: Fleet, progress: Progress) -> Iterator[pl.DataFrame]:
    since: datetime | None = store.stale_since(EXPECTATIONS)
    for month in store.months(table):
        if month >= f"{since:%Y-%m}":
            progress(f"{store.site_id}: {table.name} {month}")
            rows = store.read_month(table, month).filter(pl.col("time_utc") >= since)
            forget_cached_files()
            yield with_rated_power(rows, fleet.turbines_at(store.site_id)) if table == SCADA else rows
