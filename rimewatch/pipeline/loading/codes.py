"""How long each status code lasted, and for how much of that time the turbine stood in wind."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from textwrap import shorten

import numpy as np
import polars as pl

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.fleet.settings.sources import VALUES
from rimewatch.pipeline.loading.tables import TARGETS
from rimewatch.pipeline.observations.logs import read_log
from rimewatch.pipeline.observations.status import with_ends
from rimewatch.readers.inbox.merging import merge_files
from rimewatch.readers.inbox.preview import Preview
from rimewatch.readers.parsing.logs import clearing_times, with_clearing_times
from rimewatch.readers.parsing.states import proposed_state
from rimewatch.readers.refusal import listed
from rimewatch.warehouse.frames import conform, extremes, month_span, polars_schema
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.file_rows import STATUS_CARRIED
from rimewatch.warehouse.tables.measurements import SCADA, STATUS_LOG

SCADA_COLUMNS = ("turbine_id", "time_utc", "power_kw", "wind_speed_ms", "status", "state")
_HOURS = ("hours", "windy_h", "stood_h", "unexplained_h")
_SCHEMA = dict.fromkeys(("code", "message", "state"), pl.String) | dict.fromkeys(_HOURS, pl.Float64)
# A sound turbine makes more than this share of rated power once the wind is this far above cut-in.
_STANDS_BELOW_SHARE, _ABOVE_CUT_IN_MS = 0.005, 1.5
# A mere notice also overlaps a stop now and then, but not for this share of its time.
_LEAST_STOOD_SHARE = 0.2
_HOUR_US = 3.6e9


def code_hours(
    log: pl.DataFrame,
    scada: pl.DataFrame,
    turbines: Sequence[Turbine],
    period: timedelta,
    start: datetime,
    end: datetime,
) -> pl.DataFrame:
    """Return each code of a status log or a SCADA column, with its hours in a span, the costliest first.

    windy_h: with SCADA, in wind enough to produce. stood_h: of those, with no power.
    unexplained_h: of those, with no entry that is mapped to a state other than running.
    """
    own = scada.drop_nulls("status").select(
        "turbine_id", "state", code="status", start_utc="time_utc", until=pl.col("time_utc") + period
    )
    entries = pl.concat([_with_ends(log), own], how="diagonal").drop_nulls("code")
    entries = entries.with_columns(pl.col("start_utc", "until").fill_null(end).clip(start, end))
    # An iced anemometer reads a calm, so the site's wind counts too.
    wind_ms = pl.max_horizontal("wind_speed_ms", pl.col("wind_speed_ms").median().over("time_utc"))
    rows = scada.drop_nulls("power_kw").with_columns(wind_speed_ms=wind_ms).sort("time_utc")
    rows_of, entries_of = (frame.partition_by("turbine_id", as_dict=True) for frame in (rows, entries))
    parts = [
        _entry_hours(entries_of[(t.id,)], rows_of.get((t.id,), rows.clear()), t, period)
        for t in turbines
        if (t.id,) in entries_of
    ]
    return _totals(pl.concat([pl.DataFrame(schema=_SCHEMA), *parts]))


def _with_ends(log: pl.DataFrame) -> pl.DataFrame:
    """Logs note many a moment with no end. Unless it is mapped to a state, it counts until the next entry."""
    following = pl.col("start_utc").shift(-1).over("turbine_id")
    is_moment = pl.col("end_utc").is_null() & (pl.col("state") == "running").fill_null(True)
    entries = with_ends(log).sort("start_utc").with_columns(following=following)
    until = pl.min_horizontal("until", pl.col("following").last().over("turbine_id", "start_utc"))
    return entries.with_columns(until=pl.when(is_moment).then(until).otherwise("until"))


def _entry_hours(
    entries: pl.DataFrame, rows: pl.DataFrame, turbine: Turbine, period: timedelta
) -> pl.DataFrame:
    first, times = (column.to_physical().to_numpy() for column in (entries["start_utc"], rows["time_utc"]))
    last = np.maximum(first, entries["until"].to_physical().to_numpy())
    period_us = period // timedelta(microseconds=1)
    windy = (rows["wind_speed_ms"] >= turbine.cut_in_ms + _ABOVE_CUT_IN_MS).fill_null(True).to_numpy()
    stood = windy & (rows["power_kw"] < _STANDS_BELOW_SHARE * turbine.rated_power_kw).to_numpy()
    tells = (entries["state"] != "running").fill_null(False).to_numpy()
    begun = np.searchsorted(np.sort(first[tells]), times + period_us)
    explained = begun > np.searchsorted(np.sort(last[tells]), times, side="right")

    def hours_within(mask: np.ndarray) -> np.ndarray:
        chosen = times[mask]
        if not len(chosen):
            return np.zeros(len(first))
        edges = np.column_stack([chosen, chosen + period_us]).ravel()
        so_far_h = (np.arange(len(edges)) + 1) // 2 * (period_us / _HOUR_US)
        return np.interp(last, edges, so_far_h) - np.interp(first, edges, so_far_h)

    return entries.select("code", "message", "state").with_columns(
        hours=(last - first) / _HOUR_US,
        windy_h=hours_within(windy),
        stood_h=hours_within(stood),
        unexplained_h=hours_within(stood & ~explained),
    )


def _totals(hours: pl.DataFrame) -> pl.DataFrame:
    totals = hours.group_by("code", "state").agg(pl.min("message"), pl.col(_HOURS).sum().round(6))
    return totals.sort("stood_h", "hours", "code", "state", descending=[True, True, False, False]).select(
        list(_SCHEMA)
    )


def unmapped_warnings(hours: pl.DataFrame, period: timedelta) -> list[str]:
    """Return a warning of the codes with no state during which turbines stood."""
    telling = hours.filter(
        pl.col("state").is_null(),
        pl.col("unexplained_h") >= period / timedelta(hours=2),
        pl.col("stood_h") >= _LEAST_STOOD_SHARE * pl.col("windy_h"),
    )
    names = [
        f"{code} ({f'{shorten(message, 40)}, ' if message and message != code else ''}{stood_h:,.1f} h)"
        for code, message, stood_h in telling.select("code", "message", "stood_h").iter_rows()
    ]
    return [
        f"Turbines stood in wind during status codes with no entry in [source.states]: {listed(names, 8)}. "
        "`rimewatch check` lists every code."
    ] * bool(names)


def previewed_codes(preview: Preview) -> Iterator[str]:
    """Yield a table of the codes in the files that a preview has read, and its warning."""
    site, period = preview.site, preview.site.site.period
    if not any("status" in rows.columns for frames in preview.rows.values() for rows in frames):
        return
    log = _as_stored(preview, "status", ["turbine_id", "time_utc", "status", "repeat"])
    log = conform(STATUS_LOG, log.rename(dict(TARGETS[STATUS_LOG.name].renamed), strict=False))
    scada = _as_stored(preview, "scada", ["turbine_id", "time_utc"])
    types = polars_schema(SCADA)
    scada = pl.concat([pl.DataFrame(schema={n: types[n] for n in SCADA_COLUMNS}), scada], how="diagonal")
    times = pl.concat([log["start_utc"], log["end_utc"], scada["time_utc"] + period]).drop_nulls()
    hours = code_hours(log, scada, site.turbines, period, *extremes(times)) if len(times) else pl.DataFrame()
    if not hours.is_empty():
        yield f"\nStatus codes at {site.site.id}, by the hours that turbines stood in wind during them:"
        yield from _table(hours)
        yield from (f"Warning: {warning}" for warning in unmapped_warnings(hours, period))


def _as_stored(preview: Preview, kind: str, key: list[str]) -> pl.DataFrame:
    if kind not in preview.rows:
        return pl.DataFrame()
    rows = pl.concat(preview.rows[kind], how="diagonal")
    if "is_raised" in rows.columns:
        rows = with_clearing_times(rows, clearing_times(rows))
    rows = preview.site.at_known_turbines(rows)
    rows = merge_files(
        rows, key, [name for name in VALUES[kind] if name in rows.columns and name not in key]
    )[0]
    return preview.site.with_state(rows) if "status" in rows.columns else rows


def _table(hours: pl.DataFrame) -> Iterator[str]:
    width = min(max(4, *hours["code"].str.len_chars()), 24)
    yield f"  {'code':<{width}}  {'stood, h':>9}  {'in all, h':>9}  {'state':<19}  text"
    for row in hours.iter_rows(named=True):
        guess = proposed_state(row["message"] or row["code"])
        state = row["state"] or (f"GUESS: {guess}" if guess else "-")
        stood = f"{row['stood_h']:,.1f}" if row["windy_h"] else "-"
        figures = f"{stood:>9}  {row['hours']:>9,.1f}"
        yield f"  {row['code']:<{width}}  {figures}  {state:<19}  {row['message'] or ''}".rstrip()


def unmapped_by_month(
    store: SiteStore,
    turbines: Sequence[Turbine],
    period: timedelta,
    known: dict[str, list],
    since: datetime | None,
) -> dict[str, list]:
    """Return the hours of the unmapped codes in each month, redoing only the months from `since` on."""
    months = {}
    for month in store.months(SCADA):
        start, end = month_span(month)
        if month in known and (since is None or end <= since):
            months[month] = known[month]
            continue
        # Only mapped entries are carried from month to month, so the month before is read as well.
        log = read_log(store, STATUS_LOG, STATUS_CARRIED, start - timedelta(days=1), end)
        scada = store.read_month(SCADA, month, SCADA_COLUMNS)
        months[month] = []
        if log["state"].has_nulls() or scada["status"].count() > scada["state"].count():
            hours = code_hours(log, scada, turbines, period, start, end)
            months[month] = [list(row) for row in hours.filter(pl.col("state").is_null()).iter_rows()]
    return months


def over_months(months: dict[str, list]) -> pl.DataFrame:
    return _totals(pl.DataFrame([row for rows in months.values() for row in rows], _SCHEMA, orient="row"))
