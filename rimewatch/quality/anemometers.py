"""Find the iced, stuck and implausible readings of met masts and lidar. The data is left alone."""

from datetime import timedelta

import polars as pl

from rimewatch.fleet.signals import MET_SIGNALS, SIGNALS

FROST_BELOW_C = 2.0
LEAST_AVAILABILITY_PCT = 60.0
# Cups report their calibration offset, a few tenths of a metre per second, when they stand still.
STANDSTILL_MS = 0.5
# Every sound cup and vane moves in this wind.
BREEZE_MS = 2.0
LAGGING_SHARE = 0.5
LAGGING_FOR = timedelta(minutes=20)
STILL_FOR = timedelta(hours=1)
LONGEST_CALM = timedelta(hours=12)
# A spell that outlasts this is reported as a broken instrument. It also bounds how far back checks look.
LONGEST_ICING = timedelta(days=3)

_INSTRUMENT = ("mast_id", "height_m")
_TIME = pl.col("time_utc")


def met_flags(met: pl.DataFrame, period: timedelta) -> pl.DataFrame:
    """Return one row per doubtful value, with its reason and the time at which that was first known.

    A row's flags depend on at most LONGEST_ICING before it and LONGEST_CALM after it.
    """
    implausible = {
        name: ~pl.col(name).is_between(SIGNALS[name].low, SIGNALS[name].high) for name in MET_SIGNALS
    }
    at_once = _TIME + period
    found = [
        _flags(met.filter(mask), name, pl.lit("out_of_range"), at_once) for name, mask in implausible.items()
    ]
    met = met.with_columns(pl.when(~mask).then(name).alias(name) for name, mask in implausible.items())
    is_thin = (pl.col("availability_pct") < LEAST_AVAILABILITY_PCT).fill_null(False)
    for name in ("wind_speed_ms", "wind_direction_deg"):
        found.append(_flags(met.filter(is_thin).drop_nulls(name), name, pl.lit("low_availability"), at_once))

    wind = pl.when(~is_thin).then("wind_speed_ms")
    met = met.sort("height_m", nulls_last=True).with_columns(
        is_frost=(pl.col("temperature_c").min().over("time_utc") < FROST_BELOW_C).fill_null(False),
        site_wind_ms=wind.median().over("time_utc"),
        wind_below_ms=wind.cum_max().over("time_utc"),
    )
    met = met.with_columns(pl.col("wind_below_ms").max().over("time_utc", "height_m"))
    met = met.filter(~is_thin).sort(*_INSTRUMENT, "time_utc")
    found += [
        _cups(met.drop_nulls("wind_speed_ms"), period),
        _vanes(met.drop_nulls("wind_direction_deg"), period),
    ]
    return pl.concat(found)


def lagging_mask() -> pl.Expr:
    """True where a cup stands in a breeze, or reads under half of a cup that is no higher."""
    speed, below = pl.col("wind_speed_ms"), pl.col("wind_below_ms")
    stands = (speed < STANDSTILL_MS) & (pl.col("site_wind_ms") >= BREEZE_MS)
    return stands | ((speed < LAGGING_SHARE * below) & (below >= BREEZE_MS / LAGGING_SHARE))


def unchanged_mask(name: str) -> pl.Expr:
    """True where an instrument repeats its last reading."""
    return (pl.col(name) == pl.col(name).shift().over(_INSTRUMENT)).fill_null(False)


def _cups(rows: pl.DataFrame, period: timedelta) -> pl.DataFrame:
    rows = rows.with_columns(lags=lagging_mask(), still=unchanged_mask("wind_speed_ms"))
    # A calm also stops a cup, so stillness counts only in frost, at speed, or for longer than calms last.
    no_calm = pl.col("is_frost") | (pl.col("wind_speed_ms") >= BREEZE_MS)
    rows = rows.with_columns(frozen=pl.col("still") & no_calm, suspect=pl.col("lags") | pl.col("still"))
    spells = {"lags": LAGGING_FOR, "frozen": STILL_FOR, "still": LONGEST_CALM}
    return _spell_flags(rows, "wind_speed_ms", spells, period)


def _vanes(rows: pl.DataFrame, period: timedelta) -> pl.DataFrame:
    rows = rows.with_columns(suspect=unchanged_mask("wind_direction_deg"))
    rows = rows.with_columns(
        frozen=pl.col("suspect") & (pl.col("site_wind_ms") >= BREEZE_MS).fill_null(False)
    )
    return _spell_flags(rows, "wind_direction_deg", {"frozen": STILL_FOR, "suspect": LONGEST_CALM}, period)


def _spell_flags(
    rows: pl.DataFrame, name: str, spells: dict[str, timedelta], period: timedelta
) -> pl.DataFrame:
    """Flag the runs of each mask that last long enough. A spell wholly in frost is ice."""
    resumes = (_TIME.diff().over(_INSTRUMENT) > STILL_FOR).fill_null(True)
    rows = rows.with_columns(resumes=resumes).with_columns(
        ((pl.col(mask) != pl.col(mask).shift()) | pl.col("resumes")).cum_sum().alias(f"{mask}_run")
        for mask in {*spells, "suspect"}
    )
    rows = rows.filter("suspect")
    known = []
    for mask, least in spells.items():
        reached = pl.when(_TIME + period - _TIME.min() >= least).then(_TIME).min().over(f"{mask}_run")
        known.append(
            pl.when(pl.col(mask) & reached.is_not_null()).then(pl.max_horizontal(reached, _TIME) + period)
        )
    is_ice = pl.col("is_frost").cum_min().over("suspect_run") & (
        _TIME - _TIME.min().over("suspect_run") < LONGEST_ICING
    )
    rows = rows.with_columns(known=pl.min_horizontal(known), is_ice=is_ice).drop_nulls("known")
    return _flags(
        rows, name, pl.when("is_ice").then(pl.lit("iced")).otherwise(pl.lit("stuck")), pl.col("known")
    )


def _flags(rows: pl.DataFrame, name: str, reason: pl.Expr, known_at: pl.Expr) -> pl.DataFrame:
    return rows.select(
        *_INSTRUMENT, "time_utc", signal=pl.lit(name), reason=reason, value=name, known_at_utc=known_at
    )
