"""Close a site's books: lay the reviews over what the model found, and put a value on the losses."""

from datetime import date, datetime, timedelta
from itertools import groupby

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.days import day_start_utc, local_day
from rimewatch.models.losses import ledger, reviews
from rimewatch.pipeline.valuing import valued_days, valued_events
from rimewatch.warehouse.frames import conform, polars_schema
from rimewatch.warehouse.joins import mapped
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.ledger import (
    ALARMS,
    EVENT_DAYS,
    EVENTS,
    INTERVALS,
    MODEL_EVENT_DAYS,
    MODEL_EVENTS,
    PERFORMANCE_DAYS,
    TURBINE_DAYS,
)
from rimewatch.warehouse.tables.reviews import REVIEWED_SPANS

_DAY = ["turbine_id", "day"]


def close_books(store: SiteStore, fleet: Fleet, first: date, data_end: datetime, open_from: datetime) -> None:
    """The model has written its own answer from the day `first` on, and is sure of it up to `open_from`."""
    site, model_events, spans = (
        fleet.site(store.site_id),
        store.read(MODEL_EVENTS),
        store.read(REVIEWED_SPANS),
    )
    events = model_events.with_columns(
        pl.col(name).alias(f"model_{name}") for name in ("cause", "event_id", "loss_kwh")
    )
    if spans.is_empty():
        event_days = store.read(MODEL_EVENT_DAYS, first)
    else:
        spans = reviews.with_event_ids(spans, model_events)
        # What the model now finds late in a review's span may give all of it another event.
        reaching = spans.filter(pl.col("review_end_utc") > day_start_utc(first, site.timezone))
        first = min([first, *(local_day(start, site.timezone) for start in reaching["review_start_utc"])])
        event_days = _rebooked(store, fleet, spans, first, data_end)
    store.replace(EVENT_DAYS, valued_days(store, site, event_days), first)
    if spans.height:
        events = _with_reviewed(
            store, events, reviews.reviewed_events(model_events, spans, data_end, open_from)
        )
    events = valued_events(store, site, conform(EVENTS, events))
    store.replace(EVENTS, events)
    store.replace(ALARMS, reviews.with_outcomes(store.read(ALARMS), events))


def _rebooked(
    store: SiteStore, fleet: Fleet, spans: pl.DataFrame, first: date, data_end: datetime
) -> pl.DataFrame:
    """Rewrite the reviewed days from `first` on, and return all events' days from then."""
    site = fleet.site(store.site_id)
    rated_kw = {turbine.id: turbine.rated_power_kw for turbine in fleet.turbines_at(site.id)}

    def day(time: pl.Expr) -> pl.Expr:
        return time.dt.convert_time_zone(site.timezone).dt.date()

    last = pl.min_horizontal("end_utc", pl.lit(data_end)) - site.period
    days = spans.select("turbine_id", day=pl.date_ranges(day(pl.col("start_utc")).clip(first), day(last)))
    days = days.explode("day").drop_nulls().unique()
    parts = [store.read(MODEL_EVENT_DAYS, first).join(days, on=_DAY, how="anti")]
    for _, month in groupby(sorted(set(days["day"])), lambda each: (each.year, each.month)):
        reviewed = list(month)
        since, until = reviewed[0], reviewed[-1] + timedelta(days=1)
        start, end = (day_start_utc(each, site.timezone) for each in (since, until))
        if (rows := store.read(INTERVALS, start, end)).is_empty():
            continue
        performance = store.read(PERFORMANCE_DAYS, since, until)
        rows = ledger.price_intervals(rows, performance, rated_kw, site)
        rated = mapped(rows["turbine_id"], rated_kw, pl.Float64)
        rows = reviews.reviewed_intervals(rows, spans, performance, rated, site)
        store.replace(INTERVALS, rows, start, end)
        store.replace(TURBINE_DAYS, ledger.sum_turbine_days(rows, performance, site), since, until)
        summed = ledger.sum_event_days(rows, performance, site).join(days, on=_DAY, how="semi")
        parts.append(conform(MODEL_EVENT_DAYS, summed.with_columns(site_id=pl.lit(site.id))))
    return pl.concat(parts)


def _with_reviewed(store: SiteStore, events: pl.DataFrame, touched: list[reviews.Row]) -> pl.DataFrame:
    if not touched:
        return events
    is_touched = pl.col("event_id").is_in([event["event_id"] for event in touched])
    earliest = min(event["start_utc"] for event in touched).date() - timedelta(days=1)
    summed = ledger.sum_events(touched, store.read(EVENT_DAYS, earliest).filter(is_touched))
    return pl.concat(
        [conform(EVENTS, events.filter(~is_touched)), pl.DataFrame(summed, polars_schema(EVENTS))]
    )
