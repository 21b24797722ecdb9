"""Gather all that is known about a site's turbines into the one frame that the models read."""

from datetime import datetime

import polars as pl

from rimewatch.assets.steps.observations_ice import with_ice
from rimewatch.assets.steps.observations_met import with_met
from rimewatch.assets.steps.observations_status import with_state
from rimewatch.fleet.config import Fleet
from rimewatch.fleet.signals import SCADA_SIGNALS
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.measurements import SCADA
from rimewatch.warehouse.tables.quality import ROW_FLAGS

_BLADES = ("pitch_a_deg", "pitch_b_deg", "pitch_c_deg")
KEY = ["turbine_id", "time_utc"]


def read_observations(
    store: SiteStore, fleet: Fleet, start: datetime, end: datetime, ice: bool = True
) -> pl.DataFrame:
    """Return one row per turbine and interval that has SCADA, using nothing learnt after `end`.

    It has the SCADA signals with flagged values as null, and:
    pitch_deg: where it is not exported, the mean over the blades;
    state: one of STATES from status columns and logs, or null;
    ice_alarm, ice_signal, ice_mass_kg, heating_on, heating_power_kw: over all sensors that serve the turbine;
    met_wind_speed_ms, met_temperature_c, met_pressure_hpa: from a mast or lidar, nearest to hub height;
    met_rews_ratio: rotor-equivalent over hub wind speed, where enough heights are measured.

    With `ice` false the ice sensors are not read, and there is no ice_signal.
    """
    scada = _without_flagged(store.read(SCADA, start, end), store.read(ROW_FLAGS, start, end), end)
    if any(scada[name].count() for name in _BLADES):
        scada = scada.with_columns(pl.col("pitch_deg").fill_null(pl.mean_horizontal(_BLADES)))
    for add in (with_state, with_ice, with_met) if ice else (with_state, with_met):
        scada = add(scada, store, fleet, start, end)
    return scada


def _without_flagged(scada: pl.DataFrame, flags: pl.DataFrame, known_by: datetime) -> pl.DataFrame:
    flags = flags.filter(pl.col("known_at_utc") <= known_by, ~pl.col("reason").is_in(["missing", "gap"]))
    if flags.is_empty():
        return scada
    flagged = flags.group_by(KEY).agg(flagged=pl.col("signal").fill_null("*"))
    named = set(flags["signal"])
    doubtful = pl.col("flagged").list
    return (
        scada.join(flagged, on=KEY, how="left", maintain_order="left")
        .with_columns(
            pl.when(doubtful.contains(name) | doubtful.contains("*")).then(None).otherwise(name).alias(name)
            for name in SCADA_SIGNALS
            if name in named or None in named
        )
        .drop("flagged")
    )
