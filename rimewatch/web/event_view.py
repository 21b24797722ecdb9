"""One turbine's span, with all that a person needs to judge it."""

import math
from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from rimewatch.fleet.errors import RimewatchError
from rimewatch.models.conditions.neighbours import nearest_neighbours
from rimewatch.models.losses.reviews import LASTING, overlap, span_of
from rimewatch.pipeline.observations.logs import read_log
from rimewatch.pipeline.observations.status import with_ends
from rimewatch.reports.figures.review_queue import queue
from rimewatch.reports.figures.site_data import Row, SiteData
from rimewatch.warehouse.tables.file_rows import STATUS_CARRIED
from rimewatch.warehouse.tables.ledger import INTERVALS
from rimewatch.warehouse.tables.measurements import STATUS_LOG
from rimewatch.web.books import Books
from rimewatch.web.event_lists import with_pending
from rimewatch.web.event_plot import SIGNALS, figure
from rimewatch.web.queries import Look, in_utc

MARGIN = timedelta(hours=36)
# Of a longer span, the end is drawn.
LONGEST_SHOWN = timedelta(days=92)
MOST_POINTS, MOST_NEIGHBOURS, MOST_ENTRIES = 2000, 4, 150


def event_view(books: Books, look: Look) -> dict[str, Any]:
    data, pending = books.turbines_site(look.turbine), books.pending()
    span = in_utc(look.start, data.site.timezone), in_utc(look.end, data.site.timezone)
    if span[0] >= span[1]:
        raise RimewatchError("The end is not after the start. Correct the times.")
    event = _event_in(data, look, span) if look.id else None
    span = span_of(event) if event else span
    start, end = max(span[0], span[1] - LONGEST_SHOWN) - MARGIN, span[1] + MARGIN
    names = [turbine.id for turbine in data.turbines]
    near = [names[k] for k in nearest_neighbours(data.turbines)[names.index(look.turbine)][:MOST_NEIGHBOURS]]
    around, entries = data.events_during(start, end), _entries(data, look.turbine, start, end)
    others = data.events_during(*span).filter(pl.col("turbine_id") != look.turbine)
    others = others.filter((pl.col("cause") == LASTING) == bool(event and event["cause"] == LASTING))
    reviews = [r for r in books.review_file().reviews if r.turbine_id == look.turbine]
    own_events = around.filter(turbine_id=look.turbine).to_dicts()
    waiting = with_pending(queue(books.events).head(500), pending)
    return {
        "site": data.site,
        "turbine_id": look.turbine,
        "span": span,
        "hours": (span[1] - span[0]) / timedelta(hours=1),
        "event": event,
        "figure": figure(
            _rows(data, [look.turbine, *near], start, end), own_events, entries, span, data.site.timezone
        ),
        "entries": entries,
        "others": others.sort("turbine_id", "start_utc").head(MOST_ENTRIES).to_dicts(),
        "turbine_ids": [name for name in names if name != look.turbine],
        "reviews": [asdict(r) for r in reversed(reviews) if overlap((r.start_utc, r.end_utc), span)],
        **_beside_in_queue(waiting.to_dicts(), event),
    }


def _event_in(data: SiteData, look: Look, span: tuple[datetime, datetime]) -> Row | None:
    """A review or a run may have put another event in the place of the one asked for."""
    events = data.events.filter(turbine_id=look.turbine)
    if (same := events.filter(event_id=look.id)).height:
        return same.row(0, named=True)
    found = [e for e in events.to_dicts() if 2 * overlap(span_of(e), span) > e["end_utc"] - e["start_utc"]]
    return max(found, key=lambda event: overlap(span_of(event), span), default=None)


def _beside_in_queue(waiting: list[Row], event: Row | None) -> dict[str, Row | None]:
    """After an event that has left the queue comes the first that is still in it."""
    ids = [each["event_id"] for each in waiting]
    place = ids.index(event["event_id"]) if event and event["event_id"] in ids else -1
    later = (each for each in waiting[place + 1 :] if not each["is_pending"])
    return {"previous": waiting[place - 1] if place > 0 else None, "following": next(later, None)}


def _rows(data: SiteData, turbine_ids: list[str], start: datetime, end: datetime) -> dict[str, pl.DataFrame]:
    rows = data.store.read(INTERVALS, start, end, ["turbine_id", "time_utc", *SIGNALS])
    rows = rows.filter(pl.col("turbine_id").is_in(turbine_ids))
    step = data.site.period * math.ceil((end - start) / data.site.period / MOST_POINTS)
    means = (
        rows.group_by("turbine_id", pl.col("time_utc").dt.truncate(step) + step / 2).mean().sort("time_utc")
    )
    return {name: means.filter(turbine_id=name) for name in turbine_ids}


def _entries(data: SiteData, turbine_id: str, start: datetime, end: datetime) -> list[Row]:
    """Return the status log's entries. Where there are too many, those that tell of a state come first."""
    log = read_log(data.store, STATUS_LOG, STATUS_CARRIED, start, end).filter(turbine_id=turbine_id)
    # An entry with neither an end nor a state is only a moment's note.
    until = pl.when(pl.col("state").is_null()).then(pl.coalesce("end_utc", "start_utc")).otherwise("until")
    log = with_ends(log).with_columns(until=until.fill_null(end)).filter(pl.col("until") >= start)
    is_telling = pl.col("state").fill_null("running") != "running"
    ranked = log.sort(is_telling, pl.col("until") - pl.col("start_utc"), descending=True)
    return ranked.head(MOST_ENTRIES).sort("start_utc").to_dicts()
