"""The weather at each turbine, in the form that the models use. Nothing here depends on its output."""

from collections.abc import Sequence

import numpy as np

from rimewatch.fleet.settings.plant import Site, Turbine
from rimewatch.models.normalisation import hub_density_kg_m3, normalise_for_density, turbulence_factor
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, delayed, known_median, or_else, trailing_mean, wrapped_deg

FAULTY_THERMOMETER_C = 6
TYPICAL_TURBULENCE = 0.12
DEFAULT_HUB_HEIGHT_M = 90
# The longest look back of any input, and so the least history that a window must start with.
MEMORY_H = 72
DIRECTION_HARMONICS = 4
WEATHER_INPUTS = 11


def with_site_weather(all_rows: Sequence[Rows], site: Site, turbines: Sequence[Turbine]) -> list[Rows]:
    """Add these signals to each turbine's rows.

    air_c: its temperature, or the site's where its own is absent or far from the others'.
    coldest_c: the least of that, the site's median and the mast's, since nacelle thermometers read warm.
    site_direction_deg: the mean direction over the site, which one frozen vane hardly moves.
    wind_factor: what normalises its wind speed for density, turbulence and shear.
    """
    readings_c = np.array([rows["temperature_c"] for rows in all_rows])
    site_c = known_median(readings_c)
    can_outvote = np.sum(~np.isnan(readings_c), axis=0) >= 3
    direction_deg = _site_direction_deg(all_rows)
    result = []
    for rows, own_c, turbine in zip(all_rows, readings_c, turbines, strict=True):
        faulty = can_outvote & (np.abs(own_c - site_c) > FAULTY_THERMOMETER_C)
        air_c = or_else(np.where(np.isnan(own_c) | faulty, site_c, own_c), rows["met_temperature_c"])
        result.append(
            rows.adding(
                air_c=air_c,
                coldest_c=np.fmin(np.fmin(air_c, site_c), rows["met_temperature_c"]),
                site_direction_deg=direction_deg,
                wind_factor=_wind_factor(rows, air_c, site, turbine),
            )
        )
    return result


def _site_direction_deg(all_rows: Sequence[Rows]) -> Floats:
    east, north = np.zeros((2, all_rows[0].length))
    for rows in all_rows:
        angle = np.radians(or_else(rows["wind_direction_deg"], rows["nacelle_direction_deg"]))
        east += or_else(np.sin(angle), 0)
        north += or_else(np.cos(angle), 0)
    return np.where((east == 0) & (north == 0), np.nan, np.degrees(np.arctan2(east, north)) % 360)


def _wind_factor(rows: Rows, air_c: Floats, site: Site, turbine: Turbine) -> Floats:
    air_c = or_else(_bridged(air_c, rows), 5)
    pressure_hpa = _bridged(or_else(rows["pressure_hpa"], rows["met_pressure_hpa"]), rows)
    density = hub_density_kg_m3(
        air_c,
        pressure_hpa,
        elevation_m=site.elevation_m,
        hub_height_m=turbine.hub_height_m or DEFAULT_HUB_HEIGHT_M,
    )
    factor = normalise_for_density(or_else(rows["met_rews_ratio"], 1), density)
    if rows.has("wind_speed_std_ms"):
        # Relative to typical turbulence, so that the wind does not jump where the deviation is missing.
        factor *= turbulence_factor(rows["wind_speed_ms"], rows["wind_speed_std_ms"], TYPICAL_TURBULENCE)
        factor /= np.cbrt(1 + 3 * TYPICAL_TURBULENCE**2)
    return factor


def _bridged(values: Floats, rows: Rows) -> Floats:
    """Fill gaps with the recent mean."""
    unknown = np.isnan(values)
    if unknown.all() or not unknown.any():
        return values
    return np.where(unknown, trailing_mean(values, rows.count(MEMORY_H)), values)


def weather_inputs(rows: Rows, running: Bools, shared: Floats | None = None) -> Floats:
    """Return what shifts the power at a given nacelle wind speed, one input a row, each near ±1.

    The first WEATHER_INPUTS stand in for stability, turbulence and the flow at the anemometer; the rest
    are harmonics of direction. Temperature and yaw error enter only as departures from their own recent
    means. Otherwise the model could learn that frost, or a misaligned nacelle, is normally bad for power.
    `shared` is the result of `site_inputs`, if it is at hand.
    """
    hour, day, step = rows.count(1), rows.count(24), rows.count(1 / 6)
    wind_ms, air_c = rows["wind_speed_ms"], rows["air_c"]
    yaw_deg = np.where(running, np.clip(wrapped_deg(rows["yaw_error_deg"]), -20, 20), np.nan)
    yaw = (yaw_deg - trailing_mean(yaw_deg, day)) / 10
    gust_ms = np.clip(wind_ms - delayed(wind_ms, step), -2, 2)
    inputs = [
        yaw,
        yaw**2,
        np.log(trailing_mean(np.abs(yaw), hour).clip(0) + 0.05) + 0.8,
        np.log(trailing_mean(np.abs(gust_ms) / np.maximum(wind_ms, 3), hour).clip(0) + 0.01) + 2.6,
        gust_ms,
        np.clip(wind_ms - trailing_mean(wind_ms, 3 * hour), -2, 2),
        _daily_swing(air_c - trailing_mean(air_c, 3 * hour), 2),
        _daily_swing(air_c - trailing_mean(air_c, day), 6) / 3,
        _daily_swing(air_c - trailing_mean(air_c, rows.count(MEMORY_H)), 6) / 4,
    ]
    return np.concatenate([or_else(np.array(inputs), 0), site_inputs(rows) if shared is None else shared])


def site_inputs(rows: Rows) -> Floats:
    """Return the last of the weather inputs, which are the same for all turbines of a site."""
    clock = (rows.first + np.arange(rows.length)) * (rows.period_h / 24 * 2 * np.pi)
    direction = np.radians(rows["site_direction_deg"])
    angles = [clock, *(k * direction for k in range(1, DIRECTION_HARMONICS + 1))]
    return or_else(np.array([wave(angle) for angle in angles for wave in (np.sin, np.cos)]), 0)


def _daily_swing(departure_c: Floats, usual_c: float) -> Floats:
    """Fade out departures far beyond the usual. They are fronts, and say nothing about stability."""
    return np.interp(departure_c, [-2 * usual_c, -usual_c, usual_c, 2 * usual_c], [0, -usual_c, usual_c, 0])
