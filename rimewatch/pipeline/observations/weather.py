"""Give each interval the weather at the rotor, as it could be known by then."""

from datetime import datetime, timedelta

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.signals import WEATHER_SIGNALS
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import WEATHER

LONGEST_STEP = timedelta(hours=6)


def with_weather(
    rows: pl.DataFrame, store: SiteStore, fleet: Fleet, start: datetime, end: datetime
) -> pl.DataFrame:
    """Add weather_temperature_c, weather_wind_ms, weather_direction_deg and icing_chance, if there are any.

    Reanalysis comes first, and then the latest forecast that was issued by that time.
    """
    if not store.months(WEATHER) or (known := store.read(WEATHER, start - 2 * LONGEST_STEP, end)).is_empty():
        return rows
    from rimewatch.models.conditions.rotor_weather import Rotor, hub_air, icing_chance

    time, issued = pl.col("time_utc"), pl.col("issued_utc")
    known = known.filter(issued.is_null() | (issued <= time)).sort(time, issued, nulls_last=True)
    known = known.unique("time_utc", keep="last", maintain_order=True)
    rotor = Rotor.of(fleet.site(store.site_id), fleet.turbines_at(store.site_id))
    air = hub_air({name: known[name].to_numpy() for name in WEATHER_SIGNALS}, rotor)
    # A value holds for as long as the step before it, so that no interval depends on a later row.
    lasts = time.diff()
    at_hub = known.select(
        time,
        until=time + pl.when(lasts <= LONGEST_STEP).then(lasts).otherwise(timedelta(hours=1)),
        weather_temperature_c=pl.Series(air.temperature_c.round(2)),
        weather_wind_ms=pl.Series(air.wind_ms),
        weather_direction_deg="wind_direction_deg",
        icing_chance=pl.Series(icing_chance(air, rotor)),
    )
    held = rows.select(time.unique().sort()).join_asof(at_hub, on="time_utc").filter(time < pl.col("until"))
    return rows.join(held.drop("until"), on="time_utc", how="left", maintain_order="left")
