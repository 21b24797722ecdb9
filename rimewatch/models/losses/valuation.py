"""Put a value on lost energy, at a price that may vary."""

import numpy as np
import polars as pl

from rimewatch.fleet.settings.plant import Site
from rimewatch.models.losses.ledger import DECIMALS
from rimewatch.models.series import Floats, Ints, or_else

MINUTE_US = 60 * 10**6


def at_fixed_price(site: Site) -> pl.Expr:
    value = pl.col("loss_kwh").round(DECIMALS) / 1000 * pl.lit(site.price_per_mwh, pl.Float64)
    return value.round(DECIMALS).alias("loss_money")


def interval_prices(starts_us: Ints, prices: pl.DataFrame, site: Site) -> Floats:
    """Return each interval's mean price by overlap. Minutes with none have the site's fixed price, or NaN."""
    minutes_us = starts_us[:, None] + MINUTE_US * np.arange(site.period_minutes)
    prices = prices.sort("time_utc")
    begins_us, ends_us = (
        np.r_[0, prices[name].dt.epoch("us").to_numpy()] for name in ("time_utc", "end_utc")
    )
    latest = begins_us.searchsorted(minutes_us, side="right") - 1
    known = np.where(
        minutes_us < ends_us[latest], np.r_[np.nan, prices["price_per_mwh"].to_numpy()][latest], np.nan
    )
    return or_else(known, np.nan if site.price_per_mwh is None else site.price_per_mwh).mean(axis=1)


def value_event_days(intervals: pl.DataFrame, prices: pl.DataFrame, site: Site) -> pl.DataFrame:
    """Return `loss_money` by event and day. It is unknown if any loss in it has no price."""
    rows, loss = intervals.drop_nulls(["event_id", "loss_kwh"]), pl.col("loss_kwh")
    starts_us, place = np.unique(rows["time_utc"].dt.epoch("us").to_numpy(), return_inverse=True)
    price = pl.Series(interval_prices(starts_us, prices, site)[place], nan_to_null=True)
    money = pl.when(loss == 0).then(0.0).otherwise(loss / 1000 * price)
    return rows.with_columns(loss_money=money).group_by("event_id", "day").agg(sum_of_money())


def sum_of_money() -> pl.Expr:
    money = pl.col("loss_money")
    return (
        pl.when(money.null_count() == 0)
        .then((money * 1e6).round().sum() / 1e6)
        .round(DECIMALS)
        .alias("loss_money")
    )
