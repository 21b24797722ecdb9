"""What Dagster shows of the main tables: their latest rows, and totals that it plots from run to run."""

from collections.abc import Sequence
from typing import Any

import dagster as dg
import polars as pl

from rimewatch.fleet.signals import CAUSES
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.stored_files import DamagedFileError
from rimewatch.warehouse.tables.baselines import BASELINES
from rimewatch.warehouse.tables.health import HEALTH_FINDINGS
from rimewatch.warehouse.tables.ledger import ALARMS, EVENTS, TURBINE_DAYS
from rimewatch.warehouse.tables.measurements import FILES
from rimewatch.warehouse.tables.quality import DATA_WARNINGS

ROWS = 10
# The first column tells which rows are the latest.
SHOWN = {
    FILES: ("modified_utc", "path", "outcome", "rows"),
    DATA_WARNINGS: ("month", "turbine_id", "message"),
    BASELINES: ("valid_from_utc", "turbine_id", "decision", "reason"),
    EVENTS: ("start_utc", "end_utc", "turbine_id", "cause", "loss_kwh", "is_open"),
    ALARMS: ("raised_at_utc", "turbine_id", "cause", "event_id"),
    TURBINE_DAYS: ("day", "turbine_id", "produced_kwh", "icing_loss_kwh", "data_coverage"),
    HEALTH_FINDINGS: ("detected_on", "turbine_id", "kind", "description"),
}


def preview(table: Table, stores: Sequence[SiteStore]) -> dict[str, Any]:
    """Return metadata for an asset. It reads at most one small file of each site."""
    if table not in SHOWN:
        return {}
    try:
        parts = [s.read_month(table, month, SHOWN[table]) for s in stores for month in s.months(table)[-1:]]
    except DamagedFileError:
        return {}  # The step that needs the file says what to do, and fails only that site.
    if not parts:
        return {}
    rows = pl.concat(parts)
    latest = rows.sort(SHOWN[table][0], descending=True, nulls_last=True, maintain_order=True).head(ROWS)
    metadata: dict[str, Any] = {"latest_rows": dg.MetadataValue.md(_markdown(latest))}
    if table == EVENTS:
        for cause in CAUSES:
            metadata[f"{cause}_loss_mwh"] = round(float(rows.filter(cause=cause)["loss_kwh"].sum()) / 1000, 1)
    return metadata


def _markdown(rows: pl.DataFrame) -> str:
    texts = rows.with_columns(pl.col(pl.Datetime).dt.to_string("%F %R"), pl.col(pl.Float64).round(2))
    cells = texts.select(pl.all().cast(pl.String).fill_null("").str.replace_all(r"[|\n]", " ")).rows()
    return "\n".join(f"| {' | '.join(line)} |" for line in (rows.columns, ["---"] * rows.width, *cells))
