"""The truth of a simulation, by row and by episode. Only evaluation may read it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from rimewatch.simulation.instruments import as_column, first_that_holds
from rimewatch.simulation.plant import Plant
from rimewatch.simulation.scenario import Scenario
from rimewatch.simulation.timeline import Mask, Timeline

_UTC = pl.Datetime("us", "UTC")
EPISODE_SCHEMA = pl.Schema(
    [
        ("turbine_id", pl.String()),
        ("cause", pl.String()),
        ("kind", pl.String()),
        ("start_utc", _UTC),
        ("end_utc", _UTC),
        ("loss_kwh", pl.Float64()),
    ]
)


def truth_by_row(line: Timeline, plant: Plant) -> dict[str, pl.Series]:
    """Return the true state and each cause's loss. `cause` names the most immediate one that is present."""
    present = {cause: mask for cause, mask, _ in _conditions(plant) if cause != "none"}
    return {
        "cause": first_that_holds(line, present, None),
        "ice_kg_m": as_column(line, plant.ice_kg_m),
        "is_stopped": as_column(line, plant.halted),
        "true_wind_speed_ms": as_column(line, plant.weather.wind_ms),
        "true_temperature_c": as_column(line, plant.weather.temperature_c),
        "cloud_water_g_m3": as_column(line, plant.weather.cloud_water_g_m3),
        "healthy_power_kw": as_column(line, plant.healthy_power_kw),
        **{f"{cause}_loss_kwh": as_column(line, kw * line.step_h) for cause, kw in plant.loss_kw.items()},
    }


def truth_by_episode(scenario: Scenario, line: Timeline, plant: Plant) -> pl.DataFrame:
    """Return one row per unbroken spell of a cause on a turbine. Spells of different causes may overlap."""
    rows, ids = [], scenario.turbine_ids
    for cause, mask, parts in _conditions(plant):
        edges = np.argwhere(np.diff(mask.T, axis=1, prepend=False, append=False)).tolist()
        for (turbine, first), (_, last) in zip(edges[::2], edges[1::2], strict=True):
            spell = np.s_[first:last, turbine]
            kind = " + ".join(name for name, part in parts.items() if part[spell].any())
            kind = kind.replace("running + stopped", "running then stopped")
            loss_kwh = plant.loss_kw[cause][spell].sum() * line.step_h if cause in plant.loss_kw else 0.0
            span = (line.start_utc + step * line.period for step in (first, last))
            rows.append((ids[turbine], cause, kind, *span, round(loss_kwh, 1)))
    return pl.DataFrame(rows, EPISODE_SCHEMA, orient="row").sort("start_utc", "turbine_id", "cause")


def _conditions(plant: Plant) -> Iterator[tuple[str, Mask, dict[str, Mask]]]:
    """Yield each cause, where it is present, and the named parts that make up an episode's kind."""
    active, iced, slowed = plant.faults.active, plant.ice_kg_m > 0, plant.anemometer_slowing > 0
    yield "downtime", active("stop"), {"sudden stop": active("stop")}
    yield "icing", iced, {"running": ~plant.ice_stop, "stopped": plant.ice_stop, "anemometer low": slowed}
    yield "curtailment", active("curtailment"), {"power cap": active("curtailment")}
    wear = {
        "slow drift": active("drift"),
        "pitch offset": active("pitch_offset"),
        "yaw misalignment": active("yaw_misalignment"),
        "derating": active("derating"),
    }
    yield "underperformance", np.logical_or.reduce(list(wear.values())), wear
    yield "none", active("anemometer_low"), {"anemometer low": active("anemometer_low")}
    yield "none", active("anemometer_drift"), {"anemometer drift": active("anemometer_drift")}
