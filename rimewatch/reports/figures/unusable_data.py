"""What arrived on a day and was kept out of the models, in a reader's words."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import polars as pl

from rimewatch.fleet.days import day_start_utc
from rimewatch.fleet.settings.plant import Site
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.quality import DAY_VERDICTS, ROW_FLAGS

_FLAGS = {
    "repeated": "the link repeats its last row",
    "interpolated": "a straight line was drawn through a gap",
    "zeros": "the rows are filled with zeros",
    "unit_changed": "{} is in another unit, scale or sign",
    "stuck": "{} is stuck",
    "out_of_range": "{} is out of range",
}
_SUITES = {
    "values_in_range": "the day is held out, as {} was out of range for long",
    "one_row_per_interval": "the day is held out, as its times have two different rows",
}
# Other signals are optional, and a turbine needs no visit because one of them is doubtful.
_SIGNALS = {"power_kw": "power", "wind_speed_ms": "wind speed", "temperature_c": "temperature"}
# A unit stays wrong until someone mends the export, whichever signal it is.
_ALWAYS_TOLD = "unit_changed"
_WEATHER = ["wind_speed_ms", "temperature_c"]


class SetAside(NamedTuple):
    share: float
    why: str


def flagged_shares(store: SiteStore, site: Site, first: date, last: date) -> pl.DataFrame:
    """Return the share of each turbine's day that has usable power, and flagged wind or temperature.

    An empty temperature does not count: a turbine need not have a thermometer of its own.
    """
    after, signal = last + timedelta(days=1), pl.col("signal")
    start, end = (day_start_utc(day, site.timezone) for day in (first, after))
    flags = store.read(ROW_FLAGS, start, end, ["turbine_id", "time_utc", "signal", "reason"])
    held = store.read(DAY_VERDICTS, first, after, ["turbine_id", "day", "held_out"])
    held = held.filter(pl.col("held_out").is_in(_WEATHER)).select("turbine_id", "day", flagged=1.0)
    weather = flags.filter(
        signal.is_in(_WEATHER), (signal != "temperature_c") | (pl.col("reason") != "missing")
    )
    if weather.is_empty():
        return held.unique()
    row = ["turbine_id", "time_utc"]
    powerless = flags.filter(signal.is_null() | (signal == "power_kw"))
    local = pl.col("time_utc").dt.convert_time_zone(site.timezone)
    days = [first + timedelta(k) for k in range((after - first).days + 1)]
    edges = [day_start_utc(day, site.timezone) for day in days]
    share_of_row = {day: site.period / (b - a) for day, a, b in zip(days, edges, edges[1:], strict=False)}
    shares = (
        weather.join(powerless, on=row, how="anti")
        .unique(row)
        .group_by("turbine_id", day=local.dt.date())
        .len()
        .select(
            "turbine_id",
            "day",
            flagged=(
                pl.col("len") * pl.col("day").replace_strict(share_of_row, return_dtype=pl.Float64)
            ).round(4),
        )
    )
    return pl.concat([shares, held]).group_by("turbine_id", "day").max()


def read_set_aside(
    store: SiteStore, day: date, start: datetime, end: datetime, period: timedelta
) -> dict[str, list[SetAside]]:
    """Return each turbine's reasons, the one that covers most of the day first."""
    signal, reason = pl.col("signal"), pl.col("reason")
    is_told = signal.is_null() | signal.is_in(list(_SIGNALS)) | (reason == _ALWAYS_TOLD)
    flags = store.read(ROW_FLAGS, start, end).filter(reason.is_in(list(_FLAGS)), is_told)
    counts = flags.group_by("turbine_id", "reason", "signal").len()
    held = store.read(DAY_VERDICTS, day, day + timedelta(days=1)).drop_nulls("held_out")
    found: dict[str, list[SetAside]] = {}
    for frame, words in (
        (counts, _FLAGS),
        (held.select("turbine_id", "suite", "signal", "intervals"), _SUITES),
    ):
        for turbine_id, cause, name, intervals in frame.iter_rows():
            why = words[cause].format(_SIGNALS.get(name, name))
            found.setdefault(turbine_id, []).append(SetAside(intervals * period / (end - start), why))
    return {name: sorted(each, key=lambda one: (-one.share, one.why)) for name, each in found.items()}
