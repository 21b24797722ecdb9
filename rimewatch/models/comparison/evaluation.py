"""Score reported events against episodes that are known to be true."""

from datetime import timedelta
from typing import Any

import polars as pl

from rimewatch.fleet.signals import CAUSES, NO_LOSS

SLACK = timedelta(hours=2)
MATERIAL_KWH = 500
FIGURES = {
    "episodes": "Known episodes",
    "events": "Reported events",
    "false_events": "Events that match no episode",
    "recall": f"Share of episodes found, of those that cost {MATERIAL_KWH} kWh or more",
    "precision": "Episodes found / (episodes found + false events)",
    "events_per_episode": "How far episodes are split",
    "median_delay_h": "From an episode's start to its detection",
    "loss_error": "(Absolute kWh errors + kWh of false events) / true kWh",
    "bias": "(Reported - true kWh) / true kWh",
    "interval_coverage": "Share of found episodes whose true loss is in the 90 % interval",
    "interval_width": "Width of those intervals / true kWh",
}
REVIEWED_FIGURES = ("episodes", "events", "false_events", "recall", "precision")


def score_events(known: pl.DataFrame, events: pl.DataFrame) -> dict[str, dict[str, float | None]]:
    """Return the FIGURES for each cause that has known episodes. A figure that cannot be told is None."""
    return {
        cause: _score(known.filter(cause=cause), events.filter(cause=cause))
        for cause in CAUSES
        if cause in known["cause"]
    }


def score_against_reviews(spans: pl.DataFrame, books: pl.DataFrame, model: pl.DataFrame) -> dict[str, Any]:
    """Score the model's own answer where people have reviewed it, and nowhere else.

    `books` are the reviewed intervals, and `model` the model's events. An event is judged if reviews cover
    over a third of it. The energy is the ledger's, so this tells of causes and extents but not of kWh.
    """
    start, end = pl.col("start_utc"), pl.col("end_utc")
    lost = books.group_by("event_id", "turbine_id", "cause").agg(
        pl.sum("loss_kwh"), start_utc=pl.min("time_utc"), end_utc=pl.max("end_utc")
    )
    pairs = model.join(spans, on="turbine_id", suffix="_said")
    shared = pl.min_horizontal(end, "end_utc_said") - pl.max_horizontal(start, "start_utc_said")
    bearing = pairs.filter(
        shared > timedelta(0), ~pl.col("spares_events") | (pl.col("cause") == "underperformance")
    )
    covered = bearing.group_by("event_id").agg(is_judged=shared.sum() * 3 > (end - start).first())
    judged = model.join(covered.filter("is_judged"), on="event_id", how="semi")
    short_kwh = pl.col("expected_kwh") - pl.col("produced_kwh").fill_null(0)
    moved = books.group_by(pl.col("model_cause", "cause").fill_null(NO_LOSS)).agg(
        kwh=short_kwh.sum().round(1)
    )
    weight = moved["kwh"].clip(0) * ((moved["model_cause"] != NO_LOSS) | (moved["cause"] != NO_LOSS))
    by_cause = {
        cause: {name: found[name] for name in REVIEWED_FIGURES}
        for cause in CAUSES
        if (found := _score(lost.filter(cause=cause), judged.filter(cause=cause)))["episodes"]
        or found["events"]
    }
    return {
        "spans": spans.height,
        "share_of_kwh_right": _share(
            _sum(weight.filter(moved["model_cause"] == moved["cause"])), _sum(weight)
        ),
        "kwh": moved.sort("model_cause", "cause").to_dicts(),
        **by_cause,
    }


def _score(known: pl.DataFrame, events: pl.DataFrame) -> dict[str, float | None]:
    episodes = known.select(
        "turbine_id", began="start_utc", ended="end_utc", true_kwh="loss_kwh"
    ).with_row_index("episode")
    start, end = pl.col("start_utc"), pl.col("end_utc")
    overlap = pl.min_horizontal(end, pl.col("ended") + SLACK) - pl.max_horizontal(
        start, pl.col("began") - SLACK
    )
    # An event belongs to the episode that it overlaps most, if that covers over a third of it.
    matches = (
        events.with_row_index("event")
        .join(episodes, on="turbine_id")
        .filter(overlap * 3 > end - start)
        .sort(overlap, "episode", descending=[True, False])
        .unique("event", keep="first")
    )
    found = matches.group_by("episode").agg(
        pl.col("loss_kwh", "loss_low_kwh", "loss_high_kwh").sum(), pl.col("detected_at_utc").min()
    )
    episodes = episodes.join(found, on="episode", how="left")
    material = episodes.filter(pl.col("true_kwh").fill_null(MATERIAL_KWH) >= MATERIAL_KWH)
    caught = material.drop_nulls("detected_at_utc")
    priced = caught.drop_nulls("true_kwh")
    false_events = events.height - matches.height
    false_kwh = _sum(events["loss_kwh"]) - _sum(matches["loss_kwh"])
    true_kwh = 0 if episodes["true_kwh"].has_nulls() else _sum(episodes["true_kwh"])
    delay = (caught["detected_at_utc"] - caught["began"]).median()
    covered = priced["true_kwh"].is_between(priced["loss_low_kwh"], priced["loss_high_kwh"])
    return {
        "episodes": episodes.height,
        "events": events.height,
        "false_events": false_events,
        "recall": _share(caught.height, material.height),
        "precision": _share(found.height, found.height + false_events),
        "events_per_episode": _share(matches.height, found.height),
        "median_delay_h": round(delay / timedelta(hours=1), 1) if isinstance(delay, timedelta) else None,
        "loss_error": _share(
            _sum((episodes["loss_kwh"].fill_null(0) - episodes["true_kwh"]).abs()) + false_kwh, true_kwh
        ),
        "bias": _share(_sum(events["loss_kwh"]) - true_kwh, true_kwh),
        "interval_coverage": _share(_sum(covered), priced.height),
        "interval_width": _share(
            _sum(priced["loss_high_kwh"] - priced["loss_low_kwh"]), _sum(priced["true_kwh"])
        ),
    }


def _sum(values: pl.Series) -> float:
    return float(values.sum())


def _share(part: float, whole: float) -> float | None:
    return round(part / whole, 3) if whole > 0 else None
