"""Turn the readings of a local clock into UTC, through both clock changes."""

from datetime import UTC, datetime, timedelta

import polars as pl

from rimewatch.readers.parsing.times import NAIVE, Stamps
from rimewatch.readers.refusal import RefusedError
from rimewatch.warehouse.frames import extremes

EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)
_MOST_AHEAD = timedelta(days=2)
# Up to this share of a file's rows may bear a time that cannot be true.
_MOST_STRAY_SHARE = 0.05
# Validation takes a row for stray only if it lies far from the others. This is far enough at any period.
_AHEAD_PER_STRAY = timedelta(days=5)
_TICK = timedelta(microseconds=1)
_UTC_TIME = pl.Datetime("us", "UTC")

Clock = str | timedelta


class FutureTimeError(RefusedError):
    """A time lies ahead. Unlike other refusals, this one can end with no change to the file."""


def to_utc(
    stamps: Stamps, clock: Clock, series: pl.DataFrame, marks_end: bool, warnings: list[str]
) -> pl.Series:
    """Return UTC times, with null for a reading that the clock skipped.

    `series` holds the columns that tell one turbine's rows from another's. Within one, the order of
    the rows tells the two passes through the repeated autumn hour apart.
    """
    times = stamps.times
    if stamps.is_utc is True or clock == "UTC" or (stamps.is_utc is not False and stamps.is_utc.all()):
        return times.cast(_UTC_TIME)
    if isinstance(clock, timedelta):
        placed = times - clock
    else:
        placed = times.dt.replace_time_zone(clock, ambiguous="null", non_existent="null").cast(NAIVE)
        if placed.null_count() > times.null_count():
            placed = _through_changes(times, clock, series, marks_end, warnings)
    if stamps.is_utc is not False:
        placed = times.zip_with(stamps.is_utc, placed)
    return placed.cast(_UTC_TIME)


def _through_changes(
    times: pl.Series, zone: str, series: pl.DataFrame, marks_end: bool, warnings: list[str]
) -> pl.Series:
    def place(time: pl.Expr, which: str) -> pl.Expr:
        return time.dt.replace_time_zone(zone, ambiguous=pl.lit(which), non_existent="null").cast(NAIVE)

    time = pl.col("time")
    frame = series.with_columns(time=times) if series.width else times.alias("time").to_frame()
    steps = times.diff()
    is_backwards = (steps < timedelta(0)).sum() > (steps > timedelta(0)).sum()
    if series.width:
        step = time.diff().over(series.columns)
        is_backwards = frame.select((step < timedelta(0)).sum() > (step > timedelta(0)).sum()).item()
    frame = (frame.reverse() if is_backwards else frame).with_columns(
        early=place(time, "earliest"), late=place(time, "latest"), day=time.dt.date()
    )
    group = [*series.columns, "day"]
    is_repeated = pl.col("early") != pl.col("late")
    reached = pl.when(is_repeated).then(time).cum_max().forward_fill().shift()
    has_gone_back = (is_repeated & (reached > time)).fill_null(False).cum_max()
    is_second = (is_repeated & (has_gone_back | (reached == time)).over(group)).fill_null(False)
    if "code" in series.columns:
        # Entries of a log may start together, so only a step back in time, or a code's return, tells.
        came_before = ~pl.struct(*series.columns, "time").is_first_distinct()
        by_turbine = [name for name in group if name != "code"]
        is_second = (is_repeated & (has_gone_back.over(by_turbine) | came_before)).fill_null(False)
    placed = pl.when(is_second).then("late").otherwise("early")
    if marks_end:
        # Some loggers stamp the end of the last interval before a change by the old clock.
        by_old_clock = place(time - _TICK, "earliest") + _TICK
        comes_again = ~is_repeated & ~pl.struct(*series.columns, "time").is_last_distinct()
        placed = pl.when(pl.col("early").is_null() | comes_again).then(by_old_clock).otherwise(placed)
    unsure = frame.filter(is_repeated & ~is_second.any().over(group))
    if not unsure.is_empty():
        warnings.append(
            f"The repeated hour of {unsure['day'][0]} in {zone} appears once, and is taken as summer time."
        )
    result = frame.select(placed).to_series()
    return result.reverse() if is_backwards else result


def check_24_hours(stamps: Stamps, series: pl.DataFrame) -> None:
    """Refuse a 12-hour clock with no AM or PM."""
    if not stamps.may_be_12_hour:
        return
    hours = stamps.times.dt.hour()
    if hours.is_empty() or hours.min() == 0 or (hours > 12).any():
        return
    frame = pl.DataFrame([*series, hours.alias("hour"), stamps.times.dt.date().alias("day")])
    hour = pl.col("hour")
    wraps = ((hour - hour.shift()).abs() == 11).over(*series.columns, "day").any()
    if frame.select(wraps | ((hour.n_unique() == 12) & (pl.col("day").n_unique() > 1))).item():
        raise RefusedError(
            "Its hours run from 1 to 12 with no AM or PM, so morning and afternoon look alike. Export it "
            "with a 24-hour clock. If it has one, say so with a time_format that holds %H."
        )


def is_plausible(time: pl.Expr) -> pl.Expr:
    return time.is_between(EARLIEST, datetime.now(UTC) + _MOST_AHEAD)


def stray_times(times: pl.Series) -> pl.Series:
    """Return the times that cannot be true. Refuse a file in which they are more than a slip of the clock."""
    first, last = extremes(times)
    if first is None or EARLIEST <= first <= last <= datetime.now(UTC):
        return times.clear()
    strays = times.to_frame("time").filter(~is_plausible(pl.col("time"))).to_series().sort()
    early, ahead = strays.filter(strays < EARLIEST), strays.filter(strays > EARLIEST)
    are_many = len(strays) > _MOST_STRAY_SHARE * len(times)
    remedy = "Correct or remove that row, or set date_order or time_format for the source."
    if len(early) and (are_many or early[0].year < 1000):
        raise RefusedError(f"It has a time before {EARLIEST.year}: {early[0]:%Y-%m-%d %H:%M} UTC. {remedy}")
    if len(ahead) and (are_many or ahead[0] - datetime.now(UTC) < ahead.n_unique() * _AHEAD_PER_STRAY):
        raise FutureTimeError(f"It has a time in the future: {ahead[-1]:%Y-%m-%d %H:%M} UTC. {remedy}")
    return strays


def end_to_utc(stamps: Stamps, clock: Clock, start_utc: pl.Series) -> pl.Series:
    """Return the ends of log entries in UTC. In the repeated hour, an end is the first after its start."""
    if isinstance(clock, timedelta):
        return to_utc(stamps, clock, pl.DataFrame(), False, [])
    time = pl.col("time")
    early, late, after_skip = (
        shifted.dt.replace_time_zone(clock, ambiguous=pl.lit(which), non_existent="null").cast(_UTC_TIME)
        for shifted, which in ((time, "earliest"), (time, "latest"), (time + timedelta(hours=1), "latest"))
    )
    placed = pl.when(early >= pl.col("start")).then(early).otherwise(late).fill_null(after_skip)
    frame = pl.DataFrame({"time": stamps.times, "start": start_utc, "is_utc": stamps.is_utc})
    return frame.select(pl.when("is_utc").then(time.cast(_UTC_TIME)).otherwise(placed)).to_series()
