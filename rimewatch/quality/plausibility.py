"""Catch a wrong rated power or unit, which no single row gives away."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import polars as pl

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.fleet.signals import REQUIRED_SIGNALS, SIGNALS
from rimewatch.quality.flags import is_out_of_range, with_rated_power

# (wind, hours of running in it, share of rated power that any healthy turbine has then reached)
EXPECTED_PEAKS = ((6, 3, 0.02), (9, 6, 0.2), (13, 12, 0.65))
MOST_OUT_OF_RANGE_SHARE = 0.02
LEAST_HOURS = 2
# Nacelle anemometers can read low, but nothing gives half of rated power in this little wind.
TOO_LITTLE_WIND_MS = 4.5
# Warmer than any month's mean at a wind farm, and usual in degrees Fahrenheit.
TOO_WARM_C = 40


def find_implausible(scada: pl.DataFrame, turbines: Sequence[Turbine], period: timedelta) -> pl.DataFrame:
    """Return turbine_id, signal and message for each signal that looks wrong over a month of rows."""
    power, wind, rated = pl.col("power_kw"), pl.col("wind_speed_ms"), pl.col("rated_power_kw")
    hours = period / timedelta(hours=1)
    figures = (
        with_rated_power(scada.select("turbine_id", *REQUIRED_SIGNALS), turbines)
        .group_by("turbine_id")
        .agg(
            rated.first(),
            *(is_out_of_range(name).mean().alias(f"{name}_beyond") for name in REQUIRED_SIGNALS),
            *((is_out_of_range(name).sum() * hours).alias(f"{name}_beyond_h") for name in REQUIRED_SIGNALS),
            *((((wind >= ms) & (power > 0)).sum() * hours).alias(f"h_{ms}") for ms, _, _ in EXPECTED_PEAKS),
            peak_kw=power.max(),
            over_rated_h=(power > 1.1 * rated).sum() * hours,
            loaded_h=(power > rated / 2).sum() * hours,
            loaded_wind_ms=wind.filter(power > rated / 2).median(),
            median_c=pl.col("temperature_c").median(),
        )
    )
    found = [(row["turbine_id"], *doubt) for row in figures.iter_rows(named=True) for doubt in _doubts(row)]
    schema = dict.fromkeys(("turbine_id", "signal", "message"), pl.String)
    return pl.DataFrame(found, schema, orient="row").unique(["turbine_id", "signal"], keep="first")


def _doubts(row: dict[str, Any]) -> Iterator[tuple[str, str]]:
    rated_kw, peak_kw = row["rated_power_kw"], row["peak_kw"]
    remedy = f"Check rated_power_kw ({rated_kw:g}) in fleet.toml, and that power is in kW and wind in m/s."
    if row["over_rated_h"] >= LEAST_HOURS:
        yield (
            "power_kw",
            f"Power is well above rated for {row['over_rated_h']:.0f} h, up to {peak_kw:g}. {remedy}",
        )
    for wind_ms, hours, share in EXPECTED_PEAKS:
        if row[f"h_{wind_ms}"] >= hours and peak_kw < share * rated_kw:
            spell = f"{row[f'h_{wind_ms}']:.0f} h of running in wind above {wind_ms} m/s"
            yield "power_kw", f"Power never passes {peak_kw:g} in {spell}. {remedy}"
    if row["loaded_h"] >= 12 and (row["loaded_wind_ms"] or TOO_LITTLE_WIND_MS) < TOO_LITTLE_WIND_MS:
        yield "power_kw", f"Half of rated power comes in only {row['loaded_wind_ms']:.1f} m/s. {remedy}"
    if (row["median_c"] or 0) > TOO_WARM_C:
        yield "temperature_c", f"The median temperature is {row['median_c']:.0f}. Check that it is in °C."
    for name in REQUIRED_SIGNALS:
        share = row[f"{name}_beyond"] or 0
        if share > MOST_OUT_OF_RANGE_SHARE and row[f"{name}_beyond_h"] >= LEAST_HOURS:
            check = f"Check the sensor, and that the column is in {SIGNALS[name].unit}."
            yield name, f"{share:.0%} of {name} is out of range and left out. {check}"
