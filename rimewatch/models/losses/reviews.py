"""Lay people's reviews over the model's ledger. The model's own answer is kept beside theirs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.signals import NO_LOSS
from rimewatch.models.conditions.operation import FULL_LOAD
from rimewatch.models.losses.ledger import OVERRULED, with_energies
from rimewatch.warehouse.joins import beside, looked_up

Row = dict[str, Any]
Span = tuple[datetime, datetime]
LASTING = "underperformance"
# An alarm this soon after an event still belongs to it.
ALARM_SLACK = timedelta(hours=3)


def standing_spans(reviews: pl.DataFrame, period: timedelta) -> list[Row]:
    """Return what is left of each review once the later ones have had their way.

    A review takes every interval that it touches. Those that spare events lie in a layer of their own.
    """
    start, end = pl.col("start_utc"), pl.col("end_utc")
    whole = ["review_id", "turbine_id", "cause"]
    rows = (
        reviews.filter(~pl.col("is_undone"), pl.col("cause").is_not_null())
        .with_columns(
            start.dt.truncate(period), (end - timedelta(microseconds=1)).dt.truncate(period) + period
        )
        .with_columns(review_start_utc=start.min().over(whole), review_end_utc=end.max().over(whole))
    )
    taken: dict[tuple[str, bool], list[Span]] = defaultdict(list)
    standing = []
    for row in rows.sort("line", descending=True).to_dicts():
        later = taken[row["turbine_id"], row["spares_events"]]
        standing += [row | {"start_utc": a, "end_utc": b} for a, b in without(span_of(row), later)]
        later.append(span_of(row))
    return standing


def span_of(row: Row) -> Span:
    return row["start_utc"], row["end_utc"]


def overlap(one: Span, other: Span) -> timedelta:
    return max(min(one[1], other[1]) - max(one[0], other[0]), timedelta(0))


def without(span: Span, holes: Iterable[Span]) -> Iterator[Span]:
    """Yield the parts of a span that no hole covers."""
    start, end = span
    for hole in sorted(hole for hole in holes if hole[0] < span[1] and span[0] < hole[1]):
        if start < hole[0]:
            yield start, hole[0]
        start = max(start, hole[1])
    if start < end:
        yield start, end


def with_event_ids(spans: pl.DataFrame, model_events: pl.DataFrame) -> pl.DataFrame:
    """A review joins the model's first event of its cause in its span, or else is an event of its own."""
    review = ["turbine_id", "cause", "review_start_utc", "review_end_utc"]
    joined = (
        spans.select(review)
        .unique()
        .join(model_events.select("turbine_id", "cause", "start_utc", "end_utc", "event_id"), on=review[:2])
        .filter(
            pl.col("start_utc") < pl.col("review_end_utc"), pl.col("end_utc") > pl.col("review_start_utc")
        )
        .group_by(review)
        .agg(pl.col("event_id").sort_by("start_utc").first())
    )
    began = pl.col("review_start_utc").dt.to_string("%Y%m%dT%H%M")
    own_id = pl.when(pl.col("cause") != NO_LOSS).then(
        pl.format("{}-{}-review-{}", "turbine_id", "cause", began)
    )
    return looked_up(spans, joined, review).with_columns(pl.col("event_id").fill_null(own_id))


def on_rows(rows: pl.DataFrame, spans: pl.DataFrame, period: timedelta) -> pl.DataFrame:
    """Return the span of one layer that covers each row, or nulls."""
    first = pl.max_horizontal("start_utc", pl.lit(rows["time_utc"].min()))
    last = pl.min_horizontal(pl.col("end_utc") - period, pl.lit(rows["time_utc"].max()))
    covered = spans.filter(first <= last).with_columns(time_utc=pl.datetime_ranges(first, last, period))
    return beside(rows, covered.explode("time_utc").drop_nulls("time_utc"))


def reviewed_intervals(
    intervals: pl.DataFrame,
    spans: pl.DataFrame,
    performance_days: pl.DataFrame,
    rated_kw: pl.Series,
    site: Site,
) -> pl.DataFrame:
    """Return the model's priced rows with the causes that the spans give them. The spans have event ids.

    The baseline soon learns a lasting fall. So where the model saw none, the day's output against the
    reference and the neighbours tells its size.
    """
    said = spans.select("turbine_id", "start_utc", "end_utc", "cause", "event_id", "review_id")
    above, below = (
        on_rows(intervals, said.filter(spans["spares_events"] == spares), site.period)
        for spares in (False, True)
    )
    day, power = ["turbine_id", "day"], pl.col("power_kw")
    days = looked_up(intervals[day], performance_days, day)
    fall = pl.coalesce(days["shortfall"], -days["relative_performance"])
    is_free = pl.col("cause").is_null() | (pl.col("cause") == LASTING)
    can_fall = is_free & fall.is_not_null() & ~pl.col("is_stopped") & (power < FULL_LOAD * pl.lit(rated_kw))
    can_fall &= pl.col("baseline_power_kw").is_not_null()
    is_below = is_free & (pl.lit(below["cause"] == NO_LOSS) | can_fall)
    rows = intervals.with_columns(
        *(pl.col(name).alias(f"model_{name}") for name in OVERRULED),
        *(
            pl.when(above["review_id"].is_not_null())
            .then(above[name])
            .when(is_below)
            .then(below[name])
            .alias(alias)
            for name, alias in (("cause", "said"), ("event_id", "said_id"), ("review_id", "review_id"))
        ),
        healthy_kw=pl.when(can_fall).then(pl.min_horizontal(power / (1 - fall), pl.lit(rated_kw)).round(2)),
    )
    said_cause, is_reviewed = pl.col("said"), pl.col("review_id").is_not_null()
    new = {
        "cause": pl.when(said_cause != NO_LOSS).then(said_cause),
        "event_id": pl.col("said_id"),
        "ice_probability": (said_cause == "icing").cast(pl.Float64),
        "is_stopped": pl.col("is_stopped").fill_null(pl.when(said_cause == "downtime").then(True)),
        "expected_power_kw": pl.coalesce(
            pl.when(said_cause == LASTING).then("healthy_kw"), "baseline_power_kw"
        ),
    }
    rows = rows.with_columns(
        *(pl.when(is_reviewed).then(value).otherwise(name).alias(name) for name, value in new.items()),
        *(pl.when(is_reviewed).then(f"model_{name}").alias(f"model_{name}") for name in OVERRULED),
    )
    return with_energies(rows.drop("said", "said_id", "healthy_kw"), site)


def reviewed_events(
    model_events: pl.DataFrame, spans: pl.DataFrame, data_end: datetime, settled_until: datetime
) -> list[Row]:
    """Return the events that the spans make or touch, still to be summed. Some may have no rows left."""
    found = []
    events_of = model_events.rows_by_key("turbine_id", named=True, include_key=True)
    for (turbine_id,), own in spans.group_by("turbine_id"):
        pieces, events = own.sort("start_utc").to_dicts(), events_of.get(turbine_id, [])
        for event in events:
            over = [p for p in pieces if _bears_on(p, event) or p["event_id"] == event["event_id"]]
            found += [_kept_event(event, over, data_end)] if over else []
        for event_id in {piece["event_id"] for piece in pieces} - {None, *(e["event_id"] for e in events)}:
            mine = [piece for piece in pieces if piece["event_id"] == event_id]
            found.append(_new_event(mine, events, data_end, settled_until))
    return found


def _bears_on(piece: Row, event: Row) -> bool:
    is_spared = piece["spares_events"] and event["cause"] != LASTING
    return not is_spared and bool(overlap(span_of(piece), span_of(event)))


def _kept_event(event: Row, pieces: Sequence[Row], data_end: datetime) -> Row:
    mine = [piece for piece in pieces if piece["event_id"] == event["event_id"]]
    unreviewed = list(without(span_of(event), map(span_of, pieces)))
    parts = [*unreviewed, *map(span_of, mine)] or [span_of(event)]
    end = min(max(end for _, end in parts), data_end)
    row = event | _models_answer(event) | {"start_utc": min(parts)[0], "end_utc": end}
    row["is_open"] = event["is_open"] and end >= event["end_utc"]
    if not mine:
        return row | {"evidence": f"{event['evidence']} A review has booked part of its span otherwise."}
    row |= _signed(mine[-1], f"The model found the same: {event['evidence']}")
    return row if unreviewed and event["cause"] != LASTING else row | {"confidence": "high"}


def _new_event(
    pieces: Sequence[Row], events: Sequence[Row], data_end: datetime, settled_until: datetime
) -> Row:
    start, end = pieces[0]["start_utc"], max(piece["end_utc"] for piece in pieces)
    rivals = [event for event in events if any(_bears_on(piece, event) for piece in pieces)]
    rival = max(
        rivals, key=lambda e: (e["cause"] != LASTING, overlap(span_of(e), (start, end))), default=None
    )
    answer = f"found {rival['cause']}: {rival['evidence']}" if rival else "found no event."
    return {
        **{name: pieces[0][name] for name in ("site_id", "turbine_id", "event_id", "cause")},
        "start_utc": start,
        "end_utc": min(end, data_end),
        "is_open": end > data_end or (end == data_end and bool(rival and rival["is_open"])),
        "detected_at_utc": rival["detected_at_utc"] if rival else min(end, data_end),
        "is_settled": end <= settled_until,
        "confidence": "high",
        **(_models_answer(rival) if rival else {}),
        **_signed(pieces[-1], f"The model {answer}"),
    }


def _models_answer(event: Row) -> Row:
    return {f"model_{name}": event[name] for name in ("cause", "event_id", "loss_kwh")}


def _signed(piece: Row, models_view: str) -> Row:
    who = f" by {piece['author']}" if piece["author"] else ""
    what = f": “{piece['comment']}”" if piece["comment"] else "."
    evidence = f"Reviewed{who}{what} {models_view}"
    return {"review_id": piece["review_id"], "reviewed_by": piece["author"], "evidence": evidence}


def with_outcomes(alarms: pl.DataFrame, events: pl.DataFrame) -> pl.DataFrame:
    """Link each alarm to the reviewed event that it falls in, or else to the model's if that still stands."""
    key, raised = ["turbine_id", "raised_at_utc", "cause"], pl.col("raised_at_utc")
    reviewed = events.drop_nulls("review_id").select(
        "turbine_id", "start_utc", "end_utc", "event_id", became="cause"
    )
    inside = (
        alarms.select(key)
        .join(reviewed, on="turbine_id")
        .filter(raised > pl.col("start_utc"), raised <= pl.col("end_utc") + ALARM_SLACK)
        .filter((pl.col("became") == LASTING) == (pl.col("cause") == LASTING))
        .group_by(key)
        .agg(reviewed_id=pl.col("event_id").sort_by("start_utc", "event_id").last())
    )
    own = pl.col("model_event_id")
    standing = pl.when(own.is_in(events["event_id"].implode())).then(own)
    linked = looked_up(alarms, inside, key).with_columns(event_id=pl.coalesce(standing, "reviewed_id"))
    linked, became = (
        looked_up(linked, events.select("event_id", became="cause"), ["event_id"]),
        pl.col("became"),
    )
    outcome = pl.when(became == pl.col("cause")).then(pl.lit("confirmed")).when(became.is_not_null())
    return linked.with_columns(outcome=outcome.then(pl.lit("changed")).otherwise(pl.lit("withdrawn")))[
        alarms.columns
    ]
