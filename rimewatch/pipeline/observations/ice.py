"""Turn what ice sensors report into one alarm, and one heating state, for each turbine and interval."""

from datetime import datetime, timedelta

import polars as pl

from rimewatch.fleet.config import Fleet
from rimewatch.fleet.signals import ICE_SENSOR_SIGNALS, SIGNALS
from rimewatch.pipeline.observations.logs import read_log
from rimewatch.warehouse.joins import beside, looked_up
from rimewatch.warehouse.site_store import SiteStore
from rimewatch.warehouse.tables.file_rows import ICE_LOG_CARRIED
from rimewatch.warehouse.tables.measurements import ICE_LOG, ICE_SENSOR

CLEAN_PROBE_WITHIN = timedelta(days=3)
ICED_SHARE_OF_CLEAN = 0.6
_SENSOR = ["turbine_id", "sensor_id"]
_KEY = ["turbine_id", "time_utc"]
_RULES = pl.Schema(
    {
        "turbine_id": pl.String(),
        "sensor_id": pl.String(),
        "ice_below": pl.Float64(),
        "ice_above_kg": pl.Float64(),
        "hold_minutes": pl.Float64(),
        "has_alarm": pl.Boolean(),
    }
)
_TIME = pl.col("time_utc")


def with_ice(
    scada: pl.DataFrame, store: SiteStore, fleet: Fleet, start: datetime, end: datetime
) -> pl.DataFrame:
    """Fold the sensors of each turbine, and those of the whole site, into SCADA rows' own ice columns."""
    scada = scada.with_columns(ice_signal=pl.lit(None, pl.Float64))
    # Loading notes which source each sensor came from. A SCADA file's own columns have no sensor id.
    rules = pl.DataFrame(store.notes.get("ingest", {}).get("ice_rules", []), schema=_RULES, orient="row")
    if own := dict(
        rules.filter(pl.col("sensor_id").is_null()).select("turbine_id", "ice_above_kg").iter_rows()
    ):
        limit_kg = pl.col("turbine_id").replace_strict(own, default=None, return_dtype=pl.Float64)
        scada = scada.with_columns(ice_alarm=pl.max_horizontal("ice_alarm", pl.col("ice_mass_kg") > limit_kg))
    if scada.is_empty() or not (store.months(ICE_SENSOR) or store.months(ICE_LOG)):
        return scada

    period = fleet.site(store.site_id).period
    lead = timedelta(0)
    if rules.select((pl.col("ice_below").is_not_null() | ~pl.col("has_alarm")).any()).item():
        lead = CLEAN_PROBE_WITHIN + timedelta(days=1)
    rows = store.read(ICE_SENSOR, start - lead, end).drop("site_id")
    if store.months(ICE_LOG):
        changes = read_log(store, ICE_LOG, ICE_LOG_CARRIED, start - lead, end)
        rows = pl.concat([rows, _held_through(changes, start - lead, end, period)], how="diagonal")
    rows = rows.with_columns(
        pl.when(pl.col(name).is_between(SIGNALS[name].low, SIGNALS[name].high)).then(name).alias(name)
        for name in ("ice_mass_kg", "heating_power_kw")
    )
    if lead or rules["ice_above_kg"].count():
        rows = _with_alarms(looked_up(rows, rules, _SENSOR), lead).filter(start <= _TIME)

    for_site = pl.col("turbine_id").is_null()
    for part, key in ((rows.filter(~for_site), _KEY), (rows.filter(for_site), ["time_utc"])):
        if not part.is_empty():
            scada = _folded(scada, part, key)
    return scada


def _with_alarms(rows: pl.DataFrame, lead: timedelta) -> pl.DataFrame:
    alarms = [pl.col("ice_alarm"), pl.col("ice_mass_kg") > pl.col("ice_above_kg")]
    if lead and rows["ice_signal"].count():
        signal = pl.col("ice_signal")
        clean = signal.fill_null(float("-inf")).rolling_max_by("time_utc", CLEAN_PROBE_WITHIN).over(_SENSOR)
        # A sensor's own alarm is better than a threshold that nobody chose.
        default = pl.when(~pl.col("has_alarm") & (clean > 0)).then(ICED_SHARE_OF_CLEAN * clean)
        rows = rows.sort("time_utc").with_columns(is_low=signal < pl.col("ice_below").fill_null(default))
        # Heating resets the probe, and the blades are no cleaner for that.
        since_low = _TIME - pl.when("is_low").then(_TIME).forward_fill().over(_SENSOR)
        is_held = since_low.dt.total_seconds() <= pl.col("hold_minutes") * 60
        alarms += [pl.col("is_low"), pl.when(is_held).then(True)]
    return rows.with_columns(ice_alarm=pl.max_horizontal(alarms))


def _folded(scada: pl.DataFrame, sensors: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """The most ice that any sensor shows counts."""
    highest = [name for name in ICE_SENSOR_SIGNALS if name != "ice_signal"]
    worst = sensors.select(*key, *ICE_SENSOR_SIGNALS)
    if (sensors["sensor_id"] != sensors["sensor_id"][0]).any():
        worst = worst.group_by(key).agg(pl.col(highest).max(), pl.col("ice_signal").min())
    return (
        scada.hstack(beside(scada, worst).rename(lambda name: f"{name}_right"))
        .with_columns(
            *(pl.max_horizontal(name, f"{name}_right") for name in highest),
            pl.min_horizontal("ice_signal", "ice_signal_right"),
        )
        .select(scada.columns)
    )


def _held_through(changes: pl.DataFrame, start: datetime, end: datetime, period: timedelta) -> pl.DataFrame:
    """Return a row per sensor and interval, with the worst of the values that held in it."""
    grid = pl.datetime_range(start, end, period, closed="left", time_unit="us", eager=True)
    starts = changes.select(_SENSOR).unique().join(grid.alias("time_utc").to_frame(), how="cross")
    # A change at an interval's very start comes first, so the old value does not count in that interval.
    held = pl.concat([changes.drop("site_id"), starts], how="diagonal").sort("time_utc", maintain_order=True)
    held = held.with_columns(pl.col(ICE_SENSOR_SIGNALS).forward_fill().over(_SENSOR)).filter(start <= _TIME)
    return held.group_by(*_SENSOR, _TIME.dt.truncate(period)).agg(
        pl.col("ice_alarm", "ice_mass_kg", "heating_on", "heating_power_kw").max(), pl.col("ice_signal").min()
    )


def last_values(changes: pl.DataFrame, _at: datetime) -> pl.DataFrame:
    """Return each sensor's latest value of every signal."""
    return changes.sort("time_utc").group_by(_SENSOR).agg(pl.all().drop_nulls().last())
