"""Row flags: which values are doubtful, and why. The data themselves are left alone."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
import polars as pl

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.fleet.signals import REQUIRED_SIGNALS, SIGNALS
from rimewatch.quality.stuck import NEVER, REACH, READS, find_stuck
from rimewatch.warehouse.frames import conform
from rimewatch.warehouse.runs import mapped, numbered
from rimewatch.warehouse.tables.quality import ROW_FLAGS

# Flags of a stretch depend on the rows from this long before it to this long after it.
CONTEXT_BEFORE = REACH + timedelta(hours=2)
CONTEXT_AFTER = REACH
KEY = ("turbine_id", "time_utc")


def flag_rows(
    scada: pl.DataFrame,
    conflicts: pl.DataFrame,
    turbines: Sequence[Turbine],
    first_seen: Mapping[str, datetime],
    period: timedelta,
    start: datetime,
    end: datetime,
) -> pl.DataFrame:
    """Return the flags from `start` to `end`, given the SCADA of that stretch and its context.

    A turbine has gaps from its time in `first_seen` on. `start` must be the start of an interval.
    """
    scada = with_rated_power(scada, turbines)
    inside = pl.col("time_utc").is_between(start, end, closed="left")
    rows = scada.filter(inside)
    found = [
        *_missing(rows),
        *_out_of_range(rows),
        *_stuck(scada, turbines, period),
        _conflicting(conflicts.filter(pl.col("turbine_id").is_in([turbine.id for turbine in turbines]))),
        _gaps(rows, first_seen, period, start, end),
    ]
    flags = pl.concat(conform(ROW_FLAGS, part) for part in found).filter(inside)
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


def _stuck(scada: pl.DataFrame, turbines: Sequence[Turbine], period: timedelta) -> Iterator[pl.DataFrame]:
    if scada.is_empty():
        return
    row = numbered(scada["turbine_id"], [turbine.id for turbine in turbines])
    period_us = period // timedelta(microseconds=1)
    slot = scada["time_utc"].dt.epoch("us").to_numpy() // period_us
    column = slot - slot.min()
    readings = {name: np.full((len(turbines), column.max() + 1), np.nan) for name in READS}
    place = row * (column.max() + 1) + column
    for name, grid in readings.items():
        if scada[name].null_count() < scada.height:
            grid.reshape(-1)[place] = scada[name].to_numpy()
    rated_power_kw = np.array([[turbine.rated_power_kw] for turbine in turbines])
    for name, shown_at in find_stuck(readings, rated_power_kw, period):
        if shown_at.min() == NEVER:
            continue
        known = shown_at[row, column]
        wait = pl.Series((known - column + 1) * period_us).cast(pl.Duration("us"))
        yield (
            scada.with_columns(known_at_utc=pl.col("time_utc") + wait)
            .filter(pl.Series(known != NEVER), ~is_out_of_range(name))
            .select(*KEY, "known_at_utc", signal=pl.lit(name), reason=pl.lit("stuck"), value=name)
        )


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
