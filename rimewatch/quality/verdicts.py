"""Turn what the suites found in single rows into a verdict on each turbine's day."""

from datetime import timedelta

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.signals import REQUIRED_SIGNALS
from rimewatch.quality.overruling import is_overruled, local_days
from rimewatch.quality.suites import LEAST_PRESENT_SHARE, PRESENT, RANGES, SUITES, UNIQUE
from rimewatch.warehouse.tables.measurements import SCADA

# Row flags cover a smaller fault. After this much of a day, the values that look sound are not trusted.
# It is a time and not a share, so that a day is never held out for what has arrived of it so far.
HELD_OUT_AFTER = timedelta(hours=8)
ALL_SIGNALS = "all"
_DAY = ["turbine_id", "day"]
_SUITE, _SIGNAL = pl.col("suite"), pl.col("signal")


def judge_days(keys: pl.DataFrame, unexpected: pl.DataFrame, fleet: Fleet, site_id: str) -> pl.DataFrame:
    """Return the rows of day_verdicts, from the keys of whole days' rows and the suites' findings in them."""
    site = fleet.site(site_id)
    keys = keys.with_columns(day=local_days("time_utc", site.timezone))
    days = keys.group_by(_DAY).agg(intervals=pl.col("time_utc").n_unique())
    times = pl.col("time_utc").unique().sort()
    faults = (
        keys[unexpected["row"]]
        .hstack(unexpected)
        .group_by(*_DAY, "suite", "signal")
        .agg(
            unexpected_intervals=times.len(),
            known_at_utc=times.slice(HELD_OUT_AFTER // site.period - 1, 1).first() + site.period,
        )
        .join(days, on=_DAY)
        .filter(
            (_SUITE != PRESENT)
            | (pl.col("unexpected_intervals") > (1 - LEAST_PRESENT_SHARE) * pl.col("intervals"))
        )
    )
    flag = pl.when(_SUITE == UNIQUE).then(pl.lit("conflicting_duplicate")).otherwise(pl.lit("out_of_range"))
    lifted = [
        is_overruled(fleet, site_id, pl.col("day"), why, _SIGNAL) for why in (pl.lit("failed_day"), flag)
    ]
    # An absent value misleads no model, and a turbine whose anemometer is broken still has its power.
    holds = (_SUITE == UNIQUE) | ((_SUITE == RANGES) & _SIGNAL.is_in(REQUIRED_SIGNALS))
    holds &= pl.col("known_at_utc").is_not_null() & ~pl.any_horizontal(lifted)
    held_out = pl.when(_SIGNAL != "power_kw").then(_SIGNAL).otherwise(pl.lit(ALL_SIGNALS))
    faults = faults.with_columns(
        pl.when(holds).then("known_at_utc"), held_out=pl.when(holds).then(held_out), passed=False
    )
    sound = days.join(pl.DataFrame({"suite": SUITES[SCADA]}), how="cross").join(
        faults, on=[*_DAY, "suite"], how="anti"
    )
    return pl.concat([faults, sound.with_columns(passed=True)], how="diagonal")
