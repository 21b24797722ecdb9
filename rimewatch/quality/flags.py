"""Row flags: which values are doubtful, and why. The data themselves are left alone."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.fleet.signals import REQUIRED_SIGNALS, SIGNALS
from rimewatch.quality.filled import find_filled
from rimewatch.quality.grid import NEVER, Grid
from rimewatch.quality.strays import History
from rimewatch.quality.stuck import REACH, find_stuck
from rimewatch.quality.units.tracking import Spell, TurbineUnits, track_units
from rimewatch.warehouse.frames import conform
from rimewatch.warehouse.joins import mapped
from rimewatch.warehouse.tables.quality import ROW_FLAGS

# Flags of a stretch depend on the rows from this long before it to this long after it.
CONTEXT_BEFORE = 2 * REACH + timedelta(hours=2)
# A change of unit is dated back by REACH, among rows that may take a day to show that they were made up.
CONTEXT_AFTER = REACH + timedelta(days=1)
KEY = ("turbine_id", "time_utc")
UNIT_CHANGED, STRAY_TIME = "unit_changed", "stray_time"
# The reasons that mark a value as no measurement at all, or as none in our units.
UNREAL = ("repeated", "interpolated", "zeros", UNIT_CHANGED, STRAY_TIME)


class Stretch(NamedTuple):
    """The part of a month that has data, and the time within it from which flags are wanted."""

    start: datetime
    wanted_from: datetime
    end: datetime


class Findings(NamedTuple):
    """`warnings` say which unit a signal seems to be in, and `units` are the states at the month's end."""

    flags: pl.DataFrame
    warnings: pl.DataFrame
    units: dict[str, TurbineUnits]


def flag_month(
    scada: pl.DataFrame,
    conflicts: pl.DataFrame,
    turbines: Sequence[Turbine],
    history: History,
    units: Mapping[str, TurbineUnits],
    period: timedelta,
    stretch: Stretch,
) -> Findings:
    """Flag a month, given its SCADA with the context on both sides, and the units at its start."""
    start, wanted_from, end = stretch
    inside = pl.col("time_utc").is_between(wanted_from, end, closed="left")
    scada = with_rated_power(scada, turbines)
    scada, strays = history.split(scada)
    rows = scada.filter(inside)
    last = min(end + CONTEXT_AFTER, history.last + period)
    grid = Grid.of(scada, turbines, period, start - CONTEXT_BEFORE, last)
    found = [*_missing(rows), *_out_of_range(rows), stray_flags(strays)]

    # One reason is enough for a row, so a single value is flagged only if that showed sooner.
    row_shown, filled = np.full(grid.shape, NEVER, np.int32), list(find_filled(grid))
    for reason, signal, shown in filled:
        if signal is None:
            found.append(grid.flags(np.where(shown < row_shown, shown, NEVER), reason, None))
            row_shown = np.minimum(row_shown, shown)
    for reason, signal, shown in filled:
        if signal:
            found.append(grid.flags(np.where(shown < row_shown, shown, NEVER), reason, signal))
    recent = grid.since(wanted_from - CONTEXT_BEFORE)
    skipped = grid.column(recent.start)
    for name, shown in find_stuck(recent):
        is_sooner = (shown != NEVER) & (shown - row_shown[:, skipped:] < -skipped)
        found.append(recent.flags(np.where(is_sooner, shown, NEVER), "stuck", name))

    spells, units = track_units(grid, row_shown != NEVER, units, start, end)
    found += [
        *_unit_flags(grid, spells),
        _conflicting(conflicts.join(rows.select(KEY), on=KEY, how="semi") if conflicts.height else conflicts),
        _gaps(rows, history.first_seen, period, wanted_from, end),
    ]
    flags = _completed(found, period).filter(inside)
    is_beyond = (pl.col("reason") == "out_of_range").any().over(*KEY, "signal")
    flags = flags.filter((pl.col("reason") != "stuck") | ~is_beyond)
    return Findings(flags, _unit_warnings(grid, spells), units)


def stray_flags(rows: pl.DataFrame) -> pl.DataFrame:
    """A stray row is never used, so its flag counts from its own time."""
    return rows.select(*KEY, reason=pl.lit(STRAY_TIME), known_at_utc="time_utc")


def _completed(parts: Sequence[pl.DataFrame], period: timedelta) -> pl.DataFrame:
    flags = pl.concat(conform(ROW_FLAGS, part) for part in parts)
    return flags.with_columns(pl.col("known_at_utc").fill_null(pl.col("time_utc") + period)).drop("site_id")


def with_rated_power(scada: pl.DataFrame, turbines: Sequence[Turbine]) -> pl.DataFrame:
    """Keep these turbines' rows, and add the column rated_power_kw."""
    rated = {turbine.id: turbine.rated_power_kw for turbine in turbines}
    column = mapped(scada["turbine_id"], rated, pl.Float64)
    return scada.with_columns(rated_power_kw=column).drop_nulls("rated_power_kw")


def is_out_of_range(name: str) -> pl.Expr:
    """Return the test for one signal, on a frame that has rated_power_kw."""
    signal = SIGNALS[name]
    value = pl.col(name) / pl.col("rated_power_kw") if signal.range_is_share_of_rated else pl.col(name)
    return ~value.is_between(signal.low, signal.high)


def _flag(rows: pl.DataFrame, where: pl.Expr, reason: str, signal: str | None) -> pl.DataFrame:
    value = pl.col(signal) if signal else pl.lit(None)
    chosen = rows.lazy().filter(where)
    return chosen.select(*KEY, signal=pl.lit(signal), reason=pl.lit(reason), value=value).collect()


def _missing(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    empty = pl.all_horizontal(pl.col(REQUIRED_SIGNALS).is_null())
    lacking = [name for name in REQUIRED_SIGNALS if rows[name].has_nulls()]
    if lacking:
        yield _flag(rows, empty, "missing", None)
    for name in lacking:
        yield _flag(rows, pl.col(name).is_null() & ~empty, "missing", name)


def _out_of_range(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    names = [name for name in rows.columns if name in SIGNALS and SIGNALS[name].low is not None]
    any_beyond = rows.select(is_out_of_range(name).any() for name in names).row(0)
    for name, beyond in zip(names, any_beyond, strict=True):
        if beyond:
            yield _flag(rows, is_out_of_range(name), "out_of_range", name)


def _unit_flags(grid: Grid, spells: Sequence[Spell]) -> Iterator[pl.DataFrame]:
    for name in {spell.found.unit.signal for spell in spells}:
        shown = np.full(grid.shape, NEVER, np.int32)
        for row, first, end, found in spells:
            if found.unit.signal == name:
                shown[row, first:end] = np.arange(first, end).clip(grid.column(found.shown))
        yield grid.flags(np.where(np.isnan(grid[name]), NEVER, shown), UNIT_CHANGED, name)


def _unit_warnings(grid: Grid, spells: Sequence[Spell]) -> pl.DataFrame:
    rows = [
        (
            grid.turbines[row].id,
            unit.signal,
            f"{unit.signal} reads {unit.words} from {since:%Y-%m-%d %H:%M} UTC, and is left out. Export it "
            f"in {SIGNALS[unit.signal].unit}, or give those files a [[source]] that names their unit."
            + f" Check rated_power_kw ({grid.turbines[row].rated_power_kw:g}) too."
            * (unit.signal == "power_kw"),
        )
        for row, first, end, (unit, since, _) in spells
        if first < end
    ]
    schema = dict.fromkeys(("turbine_id", "signal", "message"), pl.String)
    return pl.DataFrame(rows, schema, orient="row").unique(["turbine_id", "signal"], keep="last")


def _conflicting(conflicts: pl.DataFrame) -> pl.DataFrame:
    return (
        conflicts.filter(pl.col("kind") == "scada", ~pl.col("is_settled"))
        .group_by(*KEY, "signal")
        .agg(value=pl.col("kept_value").cast(pl.Float64, strict=False).min())
        .with_columns(reason=pl.lit("conflicting_duplicate"))
    )


def _gaps(
    rows: pl.DataFrame, first_seen: Mapping[str, datetime], period: timedelta, start: datetime, end: datetime
) -> pl.DataFrame:
    counts = dict(rows.group_by("turbine_id").len().iter_rows())
    short = {
        turbine_id: first
        for turbine_id, first in first_seen.items()
        if counts.get(turbine_id, 0) < (end - max(start, first)) // period
    }
    if not short:
        return pl.DataFrame()
    times = pl.datetime_range(start, end, period, closed="left", time_unit="us", eager=True)
    return (
        pl.DataFrame({"turbine_id": list(short), "first": list(short.values())})
        .join(times.to_frame("time_utc"), how="cross")
        .filter(pl.col("time_utc") >= pl.col("first"))
        .join(rows.select("turbine_id", pl.col("time_utc").dt.truncate(period)), on=KEY, how="anti")
        .select(*KEY, reason=pl.lit("gap"))
    )
