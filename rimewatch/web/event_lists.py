"""The queue, and the table of all events with its download."""

import io
from collections.abc import Sequence
from typing import Any

import polars as pl

from rimewatch.fleet.spreadsheets import FORMULA
from rimewatch.readers.reviews.review_file import Review
from rimewatch.reports.figures.review_queue import queue
from rimewatch.web.books import Books
from rimewatch.web.queries import EventFilter

PAGE_ROWS = 100


def with_pending(events: pl.DataFrame, pending: Sequence[Review]) -> pl.DataFrame:
    """Add `is_pending`: whether a review that is not in the books yet bears on the event."""
    spans = [(each.turbine_id, each.start_utc, each.end_utc) for each in pending if each.cause or each.undoes]
    if not spans:
        return events.with_columns(is_pending=False)
    said = pl.DataFrame(spans, ["turbine_id", "began", "ended"], orient="row")
    touched = events.select("event_id", "turbine_id", "start_utc", "end_utc").join(said, on="turbine_id")
    touched = touched.filter(pl.col("began") < pl.col("end_utc"), pl.col("ended") > pl.col("start_utc"))
    return events.with_columns(is_pending=pl.col("event_id").is_in(touched["event_id"].implode()))


def chosen(books: Books, wanted: EventFilter) -> pl.DataFrame:
    """Return the events that the filter lets through. Its days are each site's own."""
    events = books.events
    keys = {"site_id": wanted.site, "turbine_id": wanted.turbine, "cause": wanted.cause}
    tests = [pl.col(name) == value for name, value in keys.items() if value]
    if wanted.least_mwh is not None:
        tests.append(pl.col("loss_kwh") >= 1000 * wanted.least_mwh)
    if wanted.reviewed:
        tests.append(pl.col("review_id").is_null() == (wanted.reviewed == "no"))
    for side, day in enumerate((wanted.first, wanted.last)):
        if day:
            edges = {name: data.bounds(day)[side] for name, data in books.sites.items()}
            edge = pl.col("site_id").replace_strict(edges, return_dtype=events.schema["start_utc"])
            tests.append(pl.col("start_utc") < edge if side else pl.col("end_utc") > edge)
    return events.filter(True, *tests).sort(
        wanted.order, "event_id", descending=[True, False], nulls_last=True
    )


def listing(books: Books, wanted: EventFilter, is_queue: bool) -> dict[str, Any]:
    events = queue(chosen(books, wanted)) if is_queue else chosen(books, wanted)
    shown = events.slice((wanted.page - 1) * PAGE_ROWS, PAGE_ROWS)
    return {
        "wanted": wanted,
        "is_queue": is_queue,
        "events": with_pending(shown, books.pending()).to_dicts(),
        "count": events.height,
        "has_more": events.height > wanted.page * PAGE_ROWS,
        "loss_kwh": events["loss_kwh"].sum(),
        "in_doubt_kwh": events["kwh_in_doubt"].sum(),
    }


def as_csv(events: pl.DataFrame) -> bytes:
    """The mark at the start tells a spreadsheet that it is UTF-8."""
    texts = pl.col(pl.String).str.replace(f"^({FORMULA.pattern})", "'${1}")
    buffer = io.BytesIO()
    events.with_columns(texts).write_csv(buffer, include_bom=True, datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return buffer.getvalue()
