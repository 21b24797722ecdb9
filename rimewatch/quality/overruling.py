"""Apply the user's word that data is sound."""

import polars as pl

from rimewatch.fleet.config import Fleet


def is_overruled(fleet: Fleet, site_id: str, day: pl.Expr, reason: pl.Expr, signal: pl.Expr) -> pl.Expr:
    """Return the test for a frame that has turbine_id. No word can make up for a value that is absent."""
    found = pl.lit(False)
    for rule in fleet.overrules_at(site_id):
        holds = day.is_between(rule.first_day, rule.last_day) if rule.last_day else day >= rule.first_day
        for wanted, column in (
            (rule.turbine, pl.col("turbine_id")),
            (rule.reason, reason),
            (rule.signal, signal),
        ):
            if wanted:
                holds &= column.eq_missing(wanted)
        found |= holds & ~reason.is_in(["missing", "gap"])
    return found


def local_days(column: str, timezone: str) -> pl.Expr:
    return pl.col(column).dt.convert_time_zone(timezone).dt.date()
