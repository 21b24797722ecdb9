"""Normalise wind speed for air density, turbulence and shear (Khaliullin 2016, section 4).

NaN marks a missing value. A missing pressure or deviation falls back as stated; other NaN pass through.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

STANDARD_DENSITY_KG_M3 = 1.225
LEAST_AVAILABILITY_PCT = 60.0
_GAS_CONSTANT_J_KG_K = 287.05
_GRAVITY_M_S2 = 9.80665
_LAPSE_K_M = 0.0065
_ZERO_C_K = 273.15
_GREATEST_TURBULENCE = 0.5
_LEAST_HUB_WIND_MS = 2.0


def standard_pressure_hpa(altitude_m: float) -> float:
    """Return the pressure of the standard atmosphere (ISO 2533) at a height above sea level."""
    return float(1013.25 * (1 - 2.25577e-5 * altitude_m) ** 5.25588)


def air_density_kg_m3(temperature_c: Floats, pressure_hpa: Floats | float) -> Floats:
    """Return the density of dry air (eq. 4.6); NaN at or below absolute zero."""
    kelvin = temperature_c + _ZERO_C_K
    return 100 * pressure_hpa / (_GAS_CONSTANT_J_KG_K * np.where(kelvin > 0, kelvin, np.nan))


def hub_density_kg_m3(
    temperature_c: Floats,
    pressure_hpa: Floats | None = None,
    *,
    elevation_m: float,
    hub_height_m: float,
    thermometer_height_m: float | None = None,
    barometer_height_m: float | None = None,
) -> Floats:
    """Return air density at the hub (eq. 4.7-4.10). Heights are above ground; None means at the hub.

    Rows with no pressure take the standard atmosphere's at the hub. Eq. 4.9 leaves open which density
    the air column has, so the hydrostatic equation is integrated at the column's mean temperature.
    """
    if thermometer_height_m is not None:
        temperature_c = temperature_c - _LAPSE_K_M * (hub_height_m - thermometer_height_m)
    standard_hpa = standard_pressure_hpa(elevation_m + hub_height_m)
    if pressure_hpa is None:
        return air_density_kg_m3(temperature_c, standard_hpa)
    if barometer_height_m is not None:
        rise_m = hub_height_m - barometer_height_m
        column_k = np.maximum(temperature_c + _ZERO_C_K + _LAPSE_K_M * rise_m / 2, 1)
        pressure_hpa = pressure_hpa * np.exp(-_GRAVITY_M_S2 * rise_m / (_GAS_CONSTANT_J_KG_K * column_k))
    return air_density_kg_m3(temperature_c, np.where(np.isnan(pressure_hpa), standard_hpa, pressure_hpa))


def normalise_for_density(wind_speed_ms: Floats, density_kg_m3: Floats) -> Floats:
    """Return the wind speed that carries the same power in standard air (eq. 4.11).

    IEC 61400-12-1 prescribes this for pitch-regulated turbines. For stall regulation it scales power.
    """
    return wind_speed_ms * np.cbrt(density_kg_m3 / STANDARD_DENSITY_KG_M3)


def turbulence_factor(wind_speed_ms: Floats, wind_speed_std_ms: Floats, assumed: float = 0.0) -> Floats:
    """Return (1 + 3·TI²)^(1/3), which turns mean wind into steady wind of the same energy (eq. 4.16).

    Rows with no deviation, or no wind, take the `assumed` intensity. Unlike in the source, intensity is
    capped at 0.5, because the ratio grows without bound in near calm.
    """
    intensity = wind_speed_std_ms / np.where(wind_speed_ms > 0, wind_speed_ms, np.nan)
    intensity = np.where(np.isnan(intensity), assumed, intensity).clip(0, _GREATEST_TURBULENCE)
    return np.cbrt(1 + 3 * intensity**2)


def normalise_for_turbulence(
    wind_speed_ms: Floats, wind_speed_std_ms: Floats, assumed: float = 0.0
) -> Floats:
    """Return the steady wind speed that carries the same energy; see `turbulence_factor`."""
    return wind_speed_ms * turbulence_factor(wind_speed_ms, wind_speed_std_ms, assumed)


def strip_areas_m2(edges_m: ArrayLike, rotor_diameter_m: float) -> Floats:
    """Return the rotor's area between successive cuts, given as rising heights relative to the hub."""
    radius_m = rotor_diameter_m / 2
    sine = np.clip(np.asarray(edges_m, dtype=float) / radius_m, -1, 1)
    return np.diff(radius_m**2 * (np.arcsin(sine) + sine * np.sqrt(1 - sine**2)))


def rotor_equivalent_wind_ms(
    wind_speeds_ms: Floats, heights_m: ArrayLike, hub_height_m: float, rotor_diameter_m: float
) -> Floats:
    """Return the uniform wind with the same energy flux through the rotor (eq. 4.24).

    `wind_speeds_ms` has one column per height. Heights beyond the tips are ignored. Strips meet halfway
    between heights, and the outer two reach the tips as in IEC 61400-12-1; the source leaves the caps out.
    """
    above_hub_m = np.asarray(heights_m, dtype=float) - hub_height_m
    order = np.argsort(above_hub_m)
    order = order[np.abs(above_hub_m[order]) <= rotor_diameter_m / 2]
    if not order.size:
        raise ValueError("no measured height lies within the rotor")
    levels_m = above_hub_m[order]
    areas = strip_areas_m2([-np.inf, *(levels_m[1:] + levels_m[:-1]) / 2, np.inf], rotor_diameter_m)
    # Summed level by level, since a matrix product rounds differently with the number of rows.
    flux = sum(wind_speeds_ms[..., level] ** 3 * area for level, area in zip(order, areas, strict=True))
    return np.cbrt(flux / areas.sum())


def in_sectors(direction_deg: Floats, sectors_deg: Iterable[tuple[float, float]]) -> NDArray[np.bool_]:
    """Mark directions within any sector, taken clockwise, ends included. (348, 183) crosses north."""
    inside = np.zeros(np.shape(direction_deg), bool)
    for first, last in sectors_deg:
        width = 360 if last - first >= 360 else (last - first) % 360
        inside |= (direction_deg - first) % 360 <= width
    return inside


def rews_ratio(met: pl.DataFrame, hub_height_m: float, rotor_diameter_m: float) -> pl.DataFrame:
    """Return `time_utc` and `met_rews_ratio`, rotor-equivalent over hub-height wind, from rows of `met`.

    A height counts if its availability is unknown or at least 60 %. A time needs three heights within
    the rotor, reaching a third of the radius above and below the hub, and 2 m/s at the hub; other times
    are left out. Several masts are averaged. Each time is worked out from its own rows alone.
    """
    usable = met.filter(
        (pl.col("height_m") - hub_height_m).abs() <= rotor_diameter_m / 2,
        pl.col("wind_speed_ms").fill_nan(None) > 0,
        pl.col("availability_pct").fill_null(100) >= LEAST_AVAILABILITY_PCT,
    )
    profiles = usable.sort("height_m").group_by("mast_id", "time_utc").agg("height_m", "wind_speed_ms")
    reach_m = rotor_diameter_m / 6
    profiles = profiles.filter(
        pl.col("height_m").list.len() >= 3,
        pl.col("height_m").list.first() <= hub_height_m - reach_m,
        pl.col("height_m").list.last() >= hub_height_m + reach_m,
    )
    ratios = [profiles.clear().select("mast_id", "time_utc", met_rews_ratio=pl.lit(None, pl.Float64))]
    for rows in profiles.partition_by("height_m"):
        heights_m = rows["height_m"][0].to_numpy()
        speeds_ms = rows["wind_speed_ms"].list.to_array(len(heights_m)).to_numpy()
        hub_ms = _wind_at(hub_height_m, speeds_ms, heights_m)
        ratio = rotor_equivalent_wind_ms(speeds_ms, heights_m, hub_height_m, rotor_diameter_m) / hub_ms
        found = rows.select("mast_id", "time_utc", met_rews_ratio=pl.Series(ratio))
        ratios.append(found.filter(pl.Series(hub_ms >= _LEAST_HUB_WIND_MS)))
    by_time = pl.concat(ratios).sort("time_utc", "mast_id").group_by("time_utc", maintain_order=True)
    return by_time.agg(pl.col("met_rews_ratio").mean())


def _wind_at(height_m: float, wind_speeds_ms: Floats, rising_heights_m: Floats) -> Floats:
    """Interpolate by the power law (eq. 4.17) between the heights on either side."""
    upper = int(np.searchsorted(rising_heights_m, height_m))
    low_m, high_m = rising_heights_m[upper - 1 : upper + 1]
    share = np.log(height_m / low_m) / np.log(high_m / low_m)
    return wind_speeds_ms[:, upper - 1] ** (1 - share) * wind_speeds_ms[:, upper] ** share
