"""Write the results of consecutive cycles into a site's tables."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from typing import Any

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.days import day_start_utc, local_day
from rimewatch.fleet.settings.plant import Site
from rimewatch.models import ledger
from rimewatch.models.results import CycleResult
from rimewatch.warehouse.frames import first_difference, polars_schema
from rimewatch.warehouse.schema import Table
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.baselines import BASELINES
from rimewatch.warehouse.tables.ledger import EVENT_DAYS, EVENTS, INTERVALS, PERFORMANCE_DAYS, TURBINE_DAYS
from rimewatch.warehouse.tables.scores import SCORES

RESULT_TABLES = (BASELINES, SCORES, INTERVALS, EVENTS, EVENT_DAYS, TURBINE_DAYS, PERFORMANCE_DAYS)
COMPARING_STEPS = ("health", "ice_phases")
_LABELS = ("turbine_id", "time_utc", "cause", "event_id")
REPRICED_AT_ONCE_DAYS = 30


def clear_results(store: SiteStore) -> None:
    for table in RESULT_TABLES:
        store.replace(table, pl.DataFrame())
    for step in ("reports", *COMPARING_STEPS):
        store.mark_stale(step)


def reprice(store: SiteStore, site: Site) -> None:
    """Value the stored losses at the site's price, which needs no analysis."""
    for table in (EVENT_DAYS, EVENTS):
        store.replace(table, store.read(table).with_columns(ledger.loss_money(site)))
    store.mark_stale("reports")


def write_results(
    store: SiteStore, fleet: Fleet, batch: Sequence[CycleResult], data_changed: datetime
) -> None:
    """Replace everything from the first cycle on, and whatever these cycles changed before it."""
    window = batch[0].window
    start = window.time(window.start)
    store.replace(BASELINES, _frame(store, BASELINES, [row for r in batch for row in r.baselines]), start)
    store.replace(SCORES, _joined([result.scores for result in batch]), start)

    performance_changed = _write_performance(store, batch)
    revised_from = min(performance_changed, window.tail_day)
    for ordinal in range(revised_from.toordinal(), window.tail_day.toordinal(), REPRICED_AT_ONCE_DAYS):
        days = (
            date.fromordinal(ordinal),
            min(date.fromordinal(ordinal + REPRICED_AT_ONCE_DAYS), window.tail_day),
        )
        first, end = (day_start_utc(day, window.site.timezone) for day in days)
        stored = store.read(INTERVALS, first, end)
        _write_ledger(store, fleet, stored, *days)
    fresh = _superseded([result.intervals for result in batch], [result.window.tail_day for result in batch])
    before = store.read(INTERVALS, window.time(window.first), columns=_LABELS)
    _write_ledger(store, fleet, fresh, window.tail_day, None)
    _write_events(store, fleet, batch)

    # The cycle under way is written again every day, mostly as it was. Later steps can skip that part.
    zone = window.site.timezone
    after = fresh.select(_LABELS) if fresh.height else before.clear()
    relabelled = first_difference(INTERVALS, _in_short_events(before), _in_short_events(after))
    changed = min(filter(None, (relabelled, data_changed)))
    if performance_changed < date.max:
        changed = min(changed, day_start_utc(performance_changed, zone))
    store.mark_stale("reports", day_start_utc(revised_from, zone))
    for step in COMPARING_STEPS:
        store.mark_stale(step, max(changed, day_start_utc(revised_from, zone)))


def _in_short_events(intervals: pl.DataFrame) -> pl.DataFrame:
    return intervals.filter(pl.col("cause") != "underperformance")


def _frame(store: SiteStore, table: Table, rows: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=polars_schema(table)).with_columns(site_id=pl.lit(store.site_id))


def _joined(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    filled = [frame for frame in frames if not frame.is_empty()]
    return pl.concat(filled) if filled else pl.DataFrame()


def _superseded(frames: Sequence[pl.DataFrame], first_days: Sequence[date]) -> pl.DataFrame:
    """Join overlapping frames, each up to the day on which the next takes over."""
    ends = [*first_days[1:], date.max]
    return _joined([f.filter(pl.col("day") < end) for f, end in zip(frames, ends, strict=True) if f.height])


def _write_performance(store: SiteStore, batch: Sequence[CycleResult]) -> date:
    """Return the earliest day that changed, since the ledger has to follow."""
    since = batch[0].revised_from
    frames = [_frame(store, PERFORMANCE_DAYS, result.performance_days) for result in batch]
    fresh = _superseded(frames, [result.revised_from for result in batch])
    before = store.read(PERFORMANCE_DAYS, since)
    store.replace(PERFORMANCE_DAYS, fresh.with_columns(pl.col(pl.Float64).round(ledger.DECIMALS)), since)
    return first_difference(PERFORMANCE_DAYS, before, store.read(PERFORMANCE_DAYS, since)) or date.max


def _write_ledger(
    store: SiteStore, fleet: Fleet, intervals: pl.DataFrame, first: date, end: date | None
) -> None:
    site = fleet.site(store.site_id)
    event_days = turbine_days = intervals
    if not intervals.is_empty():
        performance = store.read(PERFORMANCE_DAYS, first, end)
        rated_kw = {turbine.id: turbine.rated_power_kw for turbine in fleet.turbines_at(site.id)}
        intervals = ledger.price_intervals(intervals, performance, rated_kw, site)
        event_days = ledger.sum_event_days(intervals, performance, site)
        turbine_days = ledger.sum_turbine_days(intervals, performance, site)
    store.replace(
        INTERVALS, intervals, day_start_utc(first, site.timezone), end and day_start_utc(end, site.timezone)
    )
    store.replace(EVENT_DAYS, event_days, first, end)
    store.replace(TURBINE_DAYS, turbine_days, first, end)


def _write_events(store: SiteStore, fleet: Fleet, batch: Sequence[CycleResult]) -> None:
    window = batch[0].window
    found = {event["event_id"]: event for result in batch for event in result.events}
    is_found = pl.col("event_id").is_in(list(found))
    earliest = min((event["start_utc"] for event in found.values()), default=window.time(window.start))
    event_days = store.read(EVENT_DAYS, local_day(earliest, window.site.timezone)).filter(is_found)
    events = ledger.sum_events(list(found.values()), event_days, window.site, fleet.analysis.icing_below_c)
    settled = store.read(EVENTS).filter(~is_found, pl.col("detected_at_utc") <= window.time(window.start))
    store.replace(EVENTS, pl.concat([settled, _frame(store, EVENTS, events)]))
