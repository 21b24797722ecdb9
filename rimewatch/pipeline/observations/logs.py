"""Logs say what holds until further notice. What still holds is carried from month to month."""

from collections.abc import Callable
from datetime import UTC, datetime

import polars as pl

from rimewatch.warehouse.frames import month_span, polars_schema
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import SiteStore


def read_log(store: SiteStore, log: Table, carried: Table, start: datetime, end: datetime) -> pl.DataFrame:
    """Return the entries before `end` that can bear on the time from `start`, at a cost free of history."""
    month = f"{start.astimezone(UTC):%Y-%m}"
    return pl.concat([_carried_into(store, log, carried, month), store.read(log, month_span(month)[0], end)])


def carry_forward(
    store: SiteStore,
    log: Table,
    carried: Table,
    from_month: str,
    in_force: Callable[[pl.DataFrame, datetime], pl.DataFrame],
) -> None:
    """Record what holds at the end of each month with entries, from a month on."""
    held = _carried_into(store, log, carried, from_month)
    store.replace(carried, pl.DataFrame(), month_span(from_month)[0])
    for month in store.months(log):
        if month >= from_month:
            start, end = month_span(month)
            held = in_force(pl.concat([held, store.read_month(log, month)]), end).select(log.column_names)
            store.replace(carried, held.with_columns(month_utc=pl.lit(start)), start, end)


def _carried_into(store: SiteStore, log: Table, carried: Table, month: str) -> pl.DataFrame:
    earlier = [other for other in store.months(log) if other < month]
    if not earlier:
        return pl.DataFrame(schema=polars_schema(log))
    return store.read_month(carried, earlier[-1]).select(log.column_names)
