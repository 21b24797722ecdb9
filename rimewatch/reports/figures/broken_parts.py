"""The optional parts that have broken at a site, for the summary and the checks to report."""

import polars as pl

from rimewatch.fleet.faults import FAILED
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.baselines import BASELINES
from rimewatch.warehouse.tables.health import HEALTH_NOTES

# The key of a site's notes under which steps leave their faults.
STEP_FAULTS = "faults"
# Older faults stay in the tables, and are no news.
RECENT_MONTHS = 2


def recent_faults(store: SiteStore) -> list[str]:
    """Return a line for each part and turbine."""
    lines = [
        f"{store.site_id}: {part} {note}"
        for fault in store.notes.get(STEP_FAULTS, {}).values()
        for part, note in fault["parts"].items()
    ]
    for month in store.months(HEALTH_NOTES)[-RECENT_MONTHS:]:
        notes = store.read_month(HEALTH_NOTES, month).filter(pl.col("note").str.starts_with(FAILED))
        lines += [f"{row['turbine_id']}: {row['part']} {row['note']}" for row in notes.to_dicts()]
    for month in store.months(BASELINES)[-RECENT_MONTHS:]:
        cycles = store.read_month(BASELINES, month, ["turbine_id", "detector_notes"])
        for name, text in cycles.filter(pl.col("detector_notes").str.contains(FAILED)).iter_rows():
            broken = (
                note.replace(f": {FAILED}", f" {FAILED}") for note in text.split("; ") if FAILED in note
            )
            lines += [f"{name}: detector {note}" for note in broken]
    return sorted(set(lines))
