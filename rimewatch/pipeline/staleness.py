"""Confine a step to the tables that it declares, and make the readers of what it changed stale."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.days import day_start_utc
from rimewatch.pipeline import lineage
from rimewatch.pipeline.lineage import Lineage, readers_of
from rimewatch.warehouse.frames import differing_rows, month_span
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import BEGINNING, WHOLE, SiteStore
from rimewatch.warehouse.stored_files import DamagedFileError
from rimewatch.warehouse.tables.health import HEALTH_FINDINGS
from rimewatch.warehouse.tables.ledger import ALARMS, EVENTS, INTERVALS
from rimewatch.warehouse.tables.measurements import SCADA
from rimewatch.warehouse.tables.reviews import REVIEWED_SPANS, REVIEWS
from rimewatch.warehouse.tables.scores import SCORES

# What dates a change in a table that is not split by time. A change inside an event shows in its intervals.
_DATED_BY = {
    EVENTS: "end_utc",
    ALARMS: "raised_at_utc",
    HEALTH_FINDINGS: "end_day",
    REVIEWS: "start_utc",
    REVIEWED_SPANS: "review_start_utc",
}
# These are dear to compare, and their steps begin to write them about where they begin to change.
_TAKEN_AS_WRITTEN = (SCADA, INTERVALS, SCORES)


@contextmanager
def working_as(step: Lineage, store: SiteStore, fleet: Fleet) -> Iterator[None]:
    """Do a step's work in this block."""
    before, store.replaced_from = store.copy(), {}
    with store.confined(step.name, step.reads, step.writes, step.only):
        yield
    # An internal table only repeats what a public one holds.
    for table in (table for table in step.writes if not table.internal):
        for columns in dict.fromkeys(reader.only.get(table) for reader in readers_of(table)):
            readers = [reader for reader in readers_of(table) if reader.only.get(table) == columns]
            if since := _first_change(table, columns, readers, before, store, fleet):
                _mark(readers, store, fleet, since)


def report_change(store: SiteStore, fleet: Fleet, table: Table, since: datetime) -> None:
    """Make a table's readers stale. A step calls this only where unchanged rows have a new meaning."""
    _mark(readers_of(table), store, fleet, since)


def _mark(readers: list[Lineage], store: SiteStore, fleet: Fleet, since: datetime) -> None:
    since = max(since, BEGINNING)
    for reader in readers:
        store.mark_stale(reader.name, since - (since - BEGINNING) % fleet.site(store.site_id).period)


def follow_version(step: Lineage, store: SiteStore) -> None:
    """Make a step stale from the beginning if other logic made its stored results."""
    versions = store.notes.setdefault("versions", {})
    if versions.get(step.name) != step.version:
        versions[step.name] = step.version
        store.mark_stale(step.name)


def redo_from(store: SiteStore, since: datetime) -> None:
    """Make all daily work on the loaded rows stale, whether or not it will come out the same."""
    for step in lineage.STEPS:
        if step not in (lineage.PLANT, lineage.INGEST, lineage.REVIEW) and not step.on_demand:
            store.mark_stale(step.name, since)


def _first_change(
    table: Table,
    columns: tuple[str, ...] | None,
    readers: list[Lineage],
    before: SiteStore,
    after: SiteStore,
    fleet: Fleet,
) -> datetime | None:
    """Compare only files that differ, and only while that could move a reader's mark further back."""
    old, new, zone = before.checksums(table), after.checksums(table), fleet.site(after.site_id).timezone
    marks = [after.stale_since(reader.name) for reader in readers]

    def instant(time: date) -> datetime:
        return time if isinstance(time, datetime) else day_start_utc(max(time, BEGINNING.date()), zone)

    column = table.split_by or _DATED_BY.get(table)
    is_by_day = any(c.name == column and c.type == "DATE" for c in table.columns)
    written_from = after.replaced_from.get(table.name, BEGINNING)
    for month in sorted(month for month in {*old, *new} if old.get(month) != new.get(month)):
        start = BEGINNING if month == WHOLE else month_span(month)[0]
        start = instant(start.date()) if is_by_day else start
        is_cut = not is_by_day and written_from > start
        start = written_from if is_cut else start
        if all(mark and mark <= start for mark in marks):
            return None
        if column is None or (
            is_cut and table in _TAKEN_AS_WRITTEN and (not columns or month >= max(new, default=""))
        ):
            return start
        try:
            rows = differing_rows(*(each.read_month(table, month, columns) for each in (before, after)))
        except DamagedFileError:
            return start
        if first := rows.select(pl.min(column)).item():
            return instant(first)
    return None
