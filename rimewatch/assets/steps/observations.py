"""Gather all that is known about a site's turbines into the one frame that the models read."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import polars as pl

from rimewatch.assets.steps.observations_ice import with_ice
from rimewatch.assets.steps.observations_met import with_met
from rimewatch.assets.steps.observations_status import with_state
from rimewatch.fleet.config import Fleet
from rimewatch.fleet.days import local_day
from rimewatch.fleet.signals import ICE_SENSOR_SIGNALS, SCADA_SIGNALS
from rimewatch.quality.flags import STRAY_TIME
from rimewatch.quality.overruling import local_days
from rimewatch.quality.verdicts import ALL_SIGNALS
from rimewatch.warehouse.runs import beside
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import SCADA
from rimewatch.warehouse.tables.quality import DAY_VERDICTS, ROW_FLAGS

_BLADES = ("pitch_a_deg", "pitch_b_deg", "pitch_c_deg")
KEY = ["turbine_id", "time_utc"]


def read_observations(
    store: SiteStore, fleet: Fleet, start: datetime, end: datetime, ice: bool = True
) -> pl.DataFrame:
    """Return one row per turbine and interval that has SCADA, using nothing learnt after `end`.

    It has the SCADA signals with flagged values and held-out days as null, and no stray rows. It adds:
    pitch_deg: where it is not exported, the mean over the blades;
    state: one of STATES from status columns and logs, or null;
    ice_alarm, ice_signal, ice_mass_kg, heating_on, heating_power_kw: over all sensors that serve the turbine;
    met_wind_speed_ms, met_temperature_c, met_pressure_hpa: from a mast or lidar, nearest to hub height;
    met_rews_ratio: rotor-equivalent over hub wind speed, where enough heights are measured.

    With `ice` false the ice sensors are not read, and there is no ice_signal.
    """
    scada = _read_unflagged(store, fleet, start, end)
    if any(scada[name].count() for name in _BLADES):
        scada = scada.with_columns(pl.col("pitch_deg").fill_null(pl.mean_horizontal(_BLADES)))
    for add in (with_state, with_ice, with_met) if ice else (with_state, with_met):
        scada = add(scada, store, fleet, start, end)
    return scada


def read_ice_weather(store: SiteStore, fleet: Fleet, start: datetime, end: datetime) -> pl.DataFrame:
    """Return the observations' ice_signal, ice_mass_kg and humidity_pct alone."""
    columns = [*KEY, "humidity_pct", *(name for name in ICE_SENSOR_SIGNALS if name in SCADA_SIGNALS)]
    scada = _read_unflagged(store, fleet, start, end, columns)
    return with_ice(scada, store, fleet, start, end).select(*KEY, "ice_signal", "ice_mass_kg", "humidity_pct")


def _read_unflagged(
    store: SiteStore, fleet: Fleet, start: datetime, end: datetime, columns: Sequence[str] | None = None
) -> pl.DataFrame:
    site = fleet.site(store.site_id)
    scada, flags = store.read(SCADA, start, end, columns), store.read(ROW_FLAGS, start, end)
    flags = flags.filter(pl.col("known_at_utc") <= end, ~pl.col("reason").is_in(["missing", "gap"]))
    if (strays := flags.filter(reason=STRAY_TIME)).height:
        scada = scada.join(strays, on=KEY, how="anti", maintain_order="left")
    flags = flags.select(*KEY, "signal")
    days = local_day(start, site.timezone), local_day(end, site.timezone) + timedelta(days=1)
    held = store.read(DAY_VERDICTS, *days).filter(pl.col("known_at_utc") <= end)
    if held.height:
        rows = scada.select(*KEY, day=local_days("time_utc", site.timezone)).join(
            held, on=["turbine_id", "day"]
        )
        flags = pl.concat([flags, rows.select(*KEY, signal=pl.col("held_out").replace(ALL_SIGNALS, None))])
    if flags.is_empty():
        return scada
    flagged = flags.group_by(KEY).agg(pl.col("signal").fill_null("*"))
    named = set(flags["signal"])
    names = [name for name in scada.columns if name in SCADA_SIGNALS and (name in named or None in named)]
    if not names or scada.is_empty():
        return scada
    signals = pl.col("signal").list
    doubtful = flagged.select(*KEY, *((signals.contains(n) | signals.contains("*")).alias(n) for n in names))
    doubtful = beside(scada, doubtful, site.period)
    return scada.with_columns(pl.when(doubtful[n]).then(None).otherwise(n).alias(n) for n in names)
