"""Simulate one site in memory."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from rimewatch.simulation.instruments import read_ice_sensor, read_scada
from rimewatch.simulation.plant import run_plant
from rimewatch.simulation.scenario import Scenario
from rimewatch.simulation.timeline import Timeline
from rimewatch.simulation.truth import truth_by_episode, truth_by_row


@dataclass(frozen=True)
class SimulatedSite:
    """Synthetic data. All frames but `episodes` have the same rows, ordered by time and then turbine."""

    scada: pl.DataFrame
    ice_sensor: pl.DataFrame | None
    truth: pl.DataFrame
    episodes: pl.DataFrame


def simulate(scenario: Scenario) -> SimulatedSite:
    """Return a site's exports and its truth, keyed by `time_utc` and `turbine_id`."""
    line = Timeline(scenario)
    plant = run_plant(scenario, line)
    step, turbine = np.divmod(np.arange(line.steps * scenario.turbines), scenario.turbines)
    end_utc = line.start_utc + line.steps * line.period
    times = pl.datetime_range(line.start_utc, end_utc, line.period, closed="left", eager=True)
    key = {"time_utc": times.gather(step), "turbine_id": pl.Series(scenario.turbine_ids).gather(turbine)}
    return SimulatedSite(
        scada=pl.DataFrame(key | read_scada(scenario, line, plant)),
        ice_sensor=pl.DataFrame(key | read_ice_sensor(line, plant)) if scenario.ice_sensor else None,
        truth=pl.DataFrame(key | truth_by_row(line, plant)),
        episodes=truth_by_episode(scenario, line, plant),
    )
