"""Which events a person should look at first."""

import polars as pl

# The chance that a lasting fall is no real loss, from the middle of what each confidence stands for.
_DOUBT_OF_A_FALL = {"high": 0.025, "medium": 0.15, "low": 0.4}


def with_doubt(events: pl.DataFrame) -> pl.DataFrame:
    """Add `kwh_in_doubt`: the loss times the chance that its cause is wrong."""
    iced, cause = pl.col("ice_probability").fill_null(0), pl.col("cause")
    of_a_fall = pl.col("confidence").replace_strict(_DOUBT_OF_A_FALL, default=0.0, return_dtype=pl.Float64)
    doubt = (
        pl.when(cause == "underperformance")
        .then(of_a_fall)
        .when(cause == "icing")
        .then(1 - iced)
        .otherwise(iced)
    )
    is_decided = pl.col("review_id").is_not_null() & (pl.col("confidence") == "high")
    return events.with_columns(
        kwh_in_doubt=pl.when(is_decided).then(0).otherwise(doubt * pl.col("loss_kwh").clip(0))
    )


def queue(events: pl.DataFrame) -> pl.DataFrame:
    """Return the events that have a kWh or more in doubt, the most first."""
    doubted = with_doubt(events).filter(pl.col("kwh_in_doubt") >= 1)
    return doubted.sort("kwh_in_doubt", "event_id", descending=[True, False])
