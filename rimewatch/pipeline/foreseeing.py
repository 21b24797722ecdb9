"""Make a site's outlooks, each from what was known when its forecast was issued."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.days import local_day
from rimewatch.fleet.settings.plant import Site, Turbine
from rimewatch.fleet.signals import WEATHER_SIGNALS
from rimewatch.models.baselines.power_curve import generic_curve
from rimewatch.models.calendar import HINDSIGHT_DAYS
from rimewatch.models.conditions.rotor_weather import HubAir, Rotor, hub_air
from rimewatch.models.outlook import scoring
from rimewatch.models.outlook.calibration import LEAST_LOSS_H, Calibration, physical
from rimewatch.models.outlook.ensemble import member_losses
from rimewatch.models.series import Floats, or_else
from rimewatch.pipeline.observations.weather import LONGEST_STEP
from rimewatch.warehouse.frames import month_span, polars_schema
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.ledger import INTERVALS, TURBINE_DAYS
from rimewatch.warehouse.tables.measurements import WEATHER
from rimewatch.warehouse.tables.outlook import OUTLOOK, OUTLOOK_SCORES
from rimewatch.warehouse.tables.scores import SCORES

HORIZONS_H = (24, 48)
REACH_H = max(HORIZONS_H)
HOUR = timedelta(hours=1)
# A loss is known only if this share of the site's intervals could be assessed.
LEAST_COVERAGE = 0.8
# The depth of the ice at the start is taken over this long.
DEPTH_H = 6
Row = dict[str, Any]


def update_outlooks(store: SiteStore, fleet: Fleet, since: datetime) -> None:
    site, turbines = fleet.site(store.site_id), fleet.turbines_at(store.site_id)
    first = since - REACH_H * HOUR - LONGEST_STEP
    rows: list[Row] = []
    for month in store.months(WEATHER) if turbines else ():
        start, end = month_span(month)
        if end > first:
            rows += _physical_outlooks(store, site, turbines, max(start, first), end)
    earlier = store.read(OUTLOOK, None, first)
    completed = list(_completed(rows, earlier, store, site, turbines)) if rows else []
    fresh = pl.DataFrame(completed, polars_schema(OUTLOOK))
    store.replace(OUTLOOK, fresh.drop("site_id").with_columns(pl.col(pl.Float64).round(4)), first)
    store.replace(OUTLOOK_SCORES, scoring.scores(store.read(OUTLOOK)))


def _physical_outlooks(
    store: SiteStore, site: Site, turbines: Sequence[Turbine], start: datetime, end: datetime
) -> Iterator[Row]:
    """Yield the outlooks that start in a span, with the physical model's answer and the ledger's."""
    issued, margin = pl.col("issued_utc"), REACH_H * HOUR + LONGEST_STEP
    forecasts = store.read(WEATHER, start - margin, end + margin).filter(
        pl.col("time_utc") >= issued.dt.truncate("1h")
    )
    starts = forecasts.select(issued.unique().sort()).with_columns(
        start_utc=(issued + HOUR - timedelta(microseconds=1)).dt.truncate("1h")
    )
    starts = starts.filter(pl.col("start_utc").is_between(start, end, "left"))
    if starts.is_empty():
        return
    rotor, rated_kw = Rotor.of(site, turbines), sum(turbine.rated_power_kw for turbine in turbines)
    winds_ms = np.arange(0, 40, 0.25)
    curve_kw = sum(generic_curve(t).at(winds_ms) * (winds_ms <= t.cut_out_ms) for t in turbines)
    origin = (start - margin).replace(minute=0, second=0, microsecond=0)
    books = _hourly_books(store, site, len(turbines), origin, end + margin)
    for issued_utc, start_utc in starts.iter_rows():
        now = (start_utc - origin) // HOUR
        seen = np.flatnonzero(~np.isnan(books["iced"][now - REACH_H : (issued_utc - origin) // HOUR]))
        lag_h = REACH_H - 1 - int(seen[-1]) if len(seen) else 0
        iced = float(books["iced"][now - lag_h - 1]) if len(seen) else None
        short_kwh, iced_kwh = (
            np.nansum(books[n][now - lag_h - DEPTH_H : now - lag_h]) for n in ("short_kwh", "iced_kwh")
        )
        # In a calm the depth is unknown, and counts as a fifth.
        depth = max(short_kwh + 0.002 * rated_kw, 0) / (iced_kwh + 0.01 * rated_kw)
        lead_h = np.arange(-lag_h, REACH_H)
        air = _as_forecast(forecasts, issued_utc, start_utc, lead_h, rotor)
        lost = member_losses(
            air,
            lead_h,
            (iced or 0, depth),
            rotor.radius_m,
            lambda wind_ms: np.interp(wind_ms, winds_ms, curve_kw) / rated_kw,
        )
        is_known = ~np.isnan(air.temperature_c + air.above_base_m + air.wind_ms)
        for horizon_h in (h for h in HORIZONS_H if is_known[lag_h : lag_h + h].mean() >= 0.9):
            chance, size_h = physical(lost[lag_h : lag_h + horizon_h].sum(axis=0))
            yield {
                "issued_utc": issued_utc,
                "start_utc": start_utc,
                "horizon_h": horizon_h,
                "least_loss_kwh": LEAST_LOSS_H * rated_kw,
                "iced_share": iced and round(iced, 4),
                "physical_probability": round(chance, 4),
                "physical_kwh": round(size_h * rated_kw, 4),
                "observed_kwh": _loss_kwh(books, slice(now, now + horizon_h)),
                "persistence_kwh": _loss_kwh(books, slice(now - horizon_h, now)),
            }


def _as_forecast(
    forecasts: pl.DataFrame, issued_utc: datetime, start_utc: datetime, lead_h: Floats, rotor: Rotor
) -> HubAir:
    """Return the air by hour. Earlier forecasts serve only for the hours before this one begins."""
    time, issued = pl.col("time_utc"), pl.col("issued_utc")
    is_earlier = (issued < issued_utc) & (time < start_utc)
    rows = forecasts.filter((issued == issued_utc) | is_earlier).sort(time, issued)
    rows = rows.unique("time_utc", keep="last", maintain_order=True)
    given_h = (rows["time_utc"] - start_utc).dt.total_seconds().to_numpy() / 3600

    def hourly(values: Floats) -> Floats:
        hours, values = given_h[~np.isnan(values)], values[~np.isnan(values)]
        if not len(hours):
            return np.full(len(lead_h), np.nan)
        is_near = np.abs(lead_h[:, None] - hours).min(axis=1) <= LONGEST_STEP / HOUR / 2
        return np.where(is_near, np.interp(lead_h + 0.5, hours, values), np.nan)

    air = hub_air({name: rows[name].to_numpy() for name in WEATHER_SIGNALS}, rotor)
    return HubAir(**{name: hourly(values) for name, values in vars(air).items()})


def _hourly_books(
    store: SiteStore, site: Site, turbines: int, origin: datetime, end: datetime
) -> dict[str, Floats]:
    """Return the site by hour. `iced` is what the alarms believed at the time."""
    key, period_h = ["turbine_id", "time_utc"], site.period_minutes / 60
    rows = store.read(INTERVALS, origin, end, [*key, "cause", "loss_kwh", "expected_kwh", "produced_kwh"])
    rows = rows.join(
        store.read(SCORES, origin, end, [*key, "deficit_statistic"]),
        on=key,
        how="left",
        maintain_order="left",
    )
    iced, expected = pl.col("deficit_statistic").cast(pl.Float64), pl.col("expected_kwh")
    hours = rows.group_by(hour=(pl.col("time_utc") - origin).dt.total_hours()).agg(
        iced=iced.mean(),
        iced_kwh=(iced * expected).sum(),
        short_kwh=(iced * (expected - pl.col("produced_kwh").fill_null(0))).sum(),
        loss_kwh=pl.col("loss_kwh").filter(pl.col("cause") == "icing").sum(),
        coverage=expected.count() * period_h / turbines,
    )
    books = {}
    for name in hours.columns[1:]:
        books[name] = np.full((end - origin) // HOUR + 1, np.nan)
        books[name][hours["hour"].to_numpy()] = hours[name].to_numpy().round(4)
    return books


def _loss_kwh(books: dict[str, Floats], hours: slice) -> float | None:
    coverage = books["coverage"][hours]
    is_known = or_else(coverage, 0).mean() >= LEAST_COVERAGE and not np.isnan(coverage[-1])
    return round(max(float(np.nansum(books["loss_kwh"][hours])), 0), 4) if is_known else None


def _completed(
    rows: list[Row], earlier: pl.DataFrame, store: SiteStore, site: Site, turbines: Sequence[Turbine]
) -> Iterator[Row]:
    """Calibrate each outlook on those whose outcome had settled by then, and set climatology beside it."""
    rated_kw = sum(turbine.rated_power_kw for turbine in turbines)
    days, daily_kwh = _daily_losses(store, len(turbines))
    last_days: dict[int, date] = {}
    records: dict[int, list[list[float]]] = {horizon_h: [] for horizon_h in HORIZONS_H}

    def note(row: Row) -> None:
        last_days[row["horizon_h"]] = local_day(row["start_utc"], site.timezone)
        if row["is_scored"] and row["observed_kwh"] is not None:
            settled = row["start_utc"] + timedelta(days=HINDSIGHT_DAYS, hours=row["horizon_h"])
            records[row["horizon_h"]].append(
                [settled.timestamp(), *said(row), row["observed_kwh"] / rated_kw]
            )

    def said(row: Row) -> tuple[float, float, float]:
        return row["physical_probability"], row["physical_kwh"] / rated_kw, row["iced_share"] or 0

    for row in earlier.iter_rows(named=True):
        note(row)
    shorter: Row = {}
    for row in rows:
        horizon_h, day = row["horizon_h"], local_day(row["start_utc"], site.timezone)
        record = np.array(records[horizon_h]).reshape(-1, 5)
        past = record[record[:, 0] <= row["issued_utc"].timestamp(), 1:]
        probability, range_h = Calibration.fitted(*past.T).applied(*said(row))
        answer = {
            "probability": probability,
            **dict(zip(scoring.RANGE, np.minimum(range_h, horizon_h) * rated_kw, strict=True)),
        }
        # The longer horizon holds the shorter one.
        if shorter.get("issued_utc") == row["issued_utc"]:
            answer = {name: max(value, shorter[name]) for name, value in answer.items()}
        shorter = (
            row | answer | scoring.climatology(days, daily_kwh, day, horizon_h // 24, row["least_loss_kwh"])
        )
        shorter |= {
            "is_scored": last_days.get(horizon_h) != day,
            "calibration_losses": int(np.sum(past[:, 3] >= LEAST_LOSS_H)),
        }
        note(shorter)
        yield shorter


def _daily_losses(store: SiteStore, turbines: int) -> tuple[Floats, Floats]:
    """Return consecutive days as ordinals, and the site's icing loss on each."""
    days = store.read(TURBINE_DAYS, columns=["day", "icing_loss_kwh", "priced_coverage"]).group_by("day")
    sums = days.agg(pl.sum("icing_loss_kwh").round(3), pl.sum("priced_coverage").round(3) / turbines)
    known = {day.toordinal(): kwh for day, kwh, coverage in sums.iter_rows() if coverage >= LEAST_COVERAGE}
    ordinals = np.arange(min(known, default=0), max(known, default=0) + 1)
    return ordinals, np.array([known.get(day, np.nan) for day in ordinals.tolist()]).clip(0)
