"""Give each turbine the wind, temperature and pressure that a mast or lidar measured near its hub."""

from datetime import datetime, timedelta

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.signals import MET_SIGNALS
from rimewatch.quality.anemometers import LONGEST_CALM, LONGEST_ICING, met_flags
from rimewatch.warehouse.frames import month_span
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import MET, MET_FLAGS

_SIGNALS = ("wind_speed_ms", "temperature_c", "pressure_hpa")
_COLUMNS = (*(f"met_{name}" for name in _SIGNALS), "met_rews_ratio")
_KEY = ["mast_id", "height_m", "time_utc"]
# Shear makes a cup much lower than the usual one a different measurement, not a stand-in.
_STAND_IN_WITHIN = 0.1


def with_met(
    scada: pl.DataFrame, store: SiteStore, fleet: Fleet, start: datetime, end: datetime
) -> pl.DataFrame:
    """Add the met columns. With no hub height, the highest instruments serve."""
    met = store.read(MET, start, end) if store.months(MET) else None
    if met is None or met.is_empty() or scada.is_empty():
        return scada.with_columns(pl.lit(None, pl.Float64).alias(name) for name in _COLUMNS)
    from rimewatch.models.conditions.normalisation import rews_ratio

    flags = store.read(MET_FLAGS, start, end).filter(pl.col("known_at_utc") <= end)
    flagged = flags.group_by(_KEY).agg("signal")
    sound = met.join(flagged, on=_KEY, how="left", nulls_equal=True).with_columns(
        *(
            pl.when(pl.col("signal").list.contains(name)).then(None).otherwise(name).alias(name)
            for name in MET_SIGNALS
        ),
        has_cup=pl.col("wind_speed_ms").is_not_null(),
    )
    sizes: dict[tuple[float | None, float | None], list[str]] = {}
    for turbine in fleet.turbines_at(store.site_id):
        sizes.setdefault((turbine.hub_height_m, turbine.rotor_diameter_m), []).append(turbine.id)
    parts = []
    for (hub_m, diameter_m), ids in sizes.items():
        near = _nearest(sound, hub_m)
        if hub_m is None or diameter_m is None:
            near = near.with_columns(met_rews_ratio=pl.lit(None, pl.Float64))
        else:
            near = near.join(
                rews_ratio(sound.select(met.columns), hub_m, diameter_m), on="time_utc", how="left"
            )
        parts.append(near.join(pl.DataFrame({"turbine_id": ids}), how="cross"))
    return scada.join(pl.concat(parts), on=["turbine_id", "time_utc"], how="left", maintain_order="left")


def _nearest(sound: pl.DataFrame, hub_m: float | None) -> pl.DataFrame:
    height = pl.col("height_m").fill_null(0)
    distance = -height if hub_m is None else (height - hub_m).abs()
    ordered = sound.sort(distance, "mast_id", "height_m")
    usual_m = height.filter(pl.col("has_cup")).first()
    is_comparable = (height - usual_m).abs() <= _STAND_IN_WITHIN * usual_m
    return ordered.group_by("time_utc").agg(
        met_wind_speed_ms=pl.col("wind_speed_ms").filter(is_comparable).drop_nulls().first(),
        met_temperature_c=pl.col("temperature_c").drop_nulls().first(),
        met_pressure_hpa=pl.col("pressure_hpa").drop_nulls().first(),
    )


def flag_met(store: SiteStore, since: datetime, period: timedelta) -> None:
    """Redo the checks of masts and lidar after a change."""
    reach = 2 * LONGEST_CALM
    for month in sorted({*store.months(MET), *store.months(MET_FLAGS)}):
        start, end = month_span(month)
        start = max(start, since - reach)
        if start < end:
            flags = met_flags(store.read(MET, start - LONGEST_ICING - reach, end + reach), period)
            flags = flags.filter(pl.col("time_utc").is_between(start, end, "left"))
            store.replace(MET_FLAGS, flags, start, end)
