"""Synthetic weather forecasts: the true weather, late or early, and with errors that grow with the lead."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from rimewatch.fleet.days import day_start_utc
from rimewatch.simulation.machine import HUB_HEIGHT_M
from rimewatch.simulation.scenario import Scenario
from rimewatch.simulation.timeline import Floats, Timeline
from rimewatch.simulation.weather import CLOUD_FROM, CLOUD_G_M3, make_weather, moisture_of

LEAD_H = np.arange(54)


def make_forecasts(scenario: Scenario) -> pl.DataFrame:
    """Return a forecast from the end of each day. Like a real one, it has humidity and no cloud water."""
    longer = replace(scenario, days=scenario.days + 3)
    line = Timeline(longer)
    true, random = make_weather(longer, line), line.stream("forecasts")
    cloud = true.cloud_water_g_m3
    moisture = np.where(cloud > 0, CLOUD_FROM + cloud / CLOUD_G_M3, np.minimum(moisture_of(line), CLOUD_FROM))
    series = true.wind_ms.mean(axis=1), true.temperature_c[:, 0], moisture[:, 0], true.direction_deg[:, 0]

    def error() -> Floats:
        """It has a deviation of 1 at first and of 2 after two days, and lasts for about half a day."""
        return np.interp(LEAD_H, np.arange(6) * 12, random.normal(0, 1.2, 6)) * (1 + LEAD_H / 48)

    forecasts = []
    for day in range(1, scenario.days + 1):
        issued = day_start_utc(scenario.start + timedelta(day), scenario.timezone)
        steps = np.rint((line.hours_to(issued) + LEAD_H + 1.5 * error()) / line.step_h).astype(int)
        wind_ms, hub_c, wetness, direction_deg = (each.take(steps, mode="clip") for each in series)
        below_dew_c = np.maximum(HUB_HEIGHT_M / 125 + 2 * (CLOUD_FROM - wetness - 0.35 * error()), 0)
        ground_c = hub_c + 1 + error()
        columns = {
            "time": pl.datetime_range(issued, issued + timedelta(hours=len(LEAD_H) - 1), "1h", eager=True),
            "issued_utc": issued,
            "temperature_2m": ground_c,
            "dew_point_2m": ground_c - below_dew_c,
            "wind_speed_100m": 1.1 * wind_ms * np.exp(0.13 * error()),
            "wind_direction_100m": (direction_deg + 12 * error()) % 360,
        }
        forecasts.append(pl.DataFrame(columns))
    return pl.concat(forecasts).with_columns(pl.col(pl.Float64).round(1))
