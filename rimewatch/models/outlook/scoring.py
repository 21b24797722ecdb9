"""Judge outlooks by what followed, beside two forecasts that need no weather."""

from datetime import date

import numpy as np
import polars as pl

from rimewatch.models.outlook.calibration import QUANTILES
from rimewatch.models.series import Floats, Ints

# Climatology is the earlier days that lie this near in the year, if there are enough of them.
SEASON_DAYS, LEAST_CLIMATE_DAYS = 45, 10
# No verdict is given on fewer outlooks, or on fewer that were followed by a loss.
LEAST_SCORED, LEAST_LOSSES = 30, 5
RANGE = ("low_kwh", "median_kwh", "high_kwh")


def climatology(
    days: Ints, loss_kwh: Floats, today: date, horizon_days: int, least_kwh: float
) -> dict[str, float]:
    """`days` are consecutive ordinals, and `loss_kwh` the site's icing loss on each."""
    sums = np.convolve(np.r_[loss_kwh, [np.nan] * horizon_days], np.ones(horizon_days), "valid")[: len(days)]
    ago = today.toordinal() - days
    is_near = np.abs((ago + 182.625) % 365.25 - 182.625) <= SEASON_DAYS
    sample = sums[is_near & (ago >= horizon_days) & ~np.isnan(sums)]
    if len(sample) < LEAST_CLIMATE_DAYS:
        return {}
    values = np.mean(sample >= least_kwh), *np.quantile(sample, QUANTILES)
    return {f"climatology_{name}": float(v) for name, v in zip(("probability", *RANGE), values, strict=True)}


def scores(outlooks: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each horizon, over the outlooks for which all three and the outcome are known."""
    observed, least, before = pl.col("observed_kwh"), pl.col("least_loss_kwh"), pl.col("persistence_kwh")
    forecasts = {
        "": (pl.col("probability"), [pl.col(name) for name in RANGE]),
        "persistence_": ((before >= least).cast(pl.Float64), [before] * len(RANGE)),
        "climatology_": (
            pl.col("climatology_probability"),
            [pl.col(f"climatology_{name}") for name in RANGE],
        ),
    }
    measures = {}
    for prefix, (probability, quantiles) in forecasts.items():
        misses = zip(QUANTILES.tolist(), (observed - each for each in quantiles), strict=True)
        pinball = pl.mean_horizontal(pl.max_horizontal(q * miss, (q - 1) * miss) for q, miss in misses)
        measures[f"{prefix}brier"] = ((probability - (observed >= least)) ** 2).mean().round(4)
        measures[f"{prefix}pinball_kwh"] = pinball.mean().round(1)
    judged = outlooks.filter("is_scored").drop_nulls(
        ["observed_kwh", "persistence_kwh", "climatology_probability"]
    )
    inside = observed.is_between("low_kwh", pl.max_horizontal("high_kwh", least))
    summed = judged.group_by("horizon_h").agg(
        outlooks=pl.len(), losses=(observed >= least).sum(), range_coverage=inside.mean().round(4), **measures
    )
    is_enough = (pl.col("outlooks") >= LEAST_SCORED) & (pl.col("losses") >= LEAST_LOSSES)
    return summed.with_columns(
        pl.when(is_enough)
        .then(pl.all_horizontal(pl.col(m) < pl.col(f"{rival}_{m}") for m in ("brier", "pinball_kwh")))
        .alias(f"beats_{rival}")
        for rival in ("persistence", "climatology")
    )
