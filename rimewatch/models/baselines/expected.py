"""The power of a sound turbine in each row's weather, at whichever wind speed is believed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models.baselines.baseline import Baseline
from rimewatch.models.baselines.power_curve import PowerCurve, generic_curve
from rimewatch.models.compiling import compiled
from rimewatch.models.conditions.flow import weather_inputs
from rimewatch.models.conditions.neighbours import sector_of
from rimewatch.models.conditions.operation import is_limited, is_running
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints, in_quadrature, latch, or_else, trailing_sum

# Gusts trip the storm stop at this share of the cut-out speed, and it restarts this far below it.
STORM_SHARE, RESTART_BELOW_CUT_OUT_MS = 0.88, 5
GRID_MS = np.arange(0, 40, 0.02)


def grid_place(wind_ms: Floats) -> Ints:
    """Return the nearest place on GRID_MS; the last, where every table holds NaN, for an unknown wind."""
    return _grid_places(wind_ms.ravel()).reshape(wind_ms.shape)


@compiled
def _grid_places(wind_ms: Floats) -> Ints:
    places, last = np.empty(len(wind_ms), np.intp), len(GRID_MS) - 1
    for row in range(len(wind_ms)):
        place = wind_ms[row] * (1 / GRID_MS[1]) + 0.5
        places[row] = last if np.isnan(place) else int(min(max(place, 0.0), last - 1))
    return places


@dataclass(frozen=True)
class CurveTable:
    """A baseline on GRID_MS, since looking up many winds is far cheaper than interpolating.

    gain_kw: the change in power per relative change in wind.
    typical_kw: a generic turbine's error, and std_kw this one's.
    """

    power_kw: Floats
    slope: Floats
    gain_kw: Floats
    typical_kw: Floats
    std_kw: Floats

    @classmethod
    def of(cls, baseline: Baseline, turbine: Turbine) -> "CurveTable":
        curve = baseline.curve or generic_curve(turbine)
        wind_ms = np.append(GRID_MS[:-1], np.nan) + (0 if baseline.curve else np.nan)
        on = curve.on(wind_ms)
        std_kw = in_quadrature(
            on.typical_std_kw * baseline.noise.at_wind(wind_ms), curve.unseen_std_kw(wind_ms)
        )
        return cls(on.power_kw, on.slope, on.gain_kw, on.typical_std_kw, std_kw)


@dataclass(frozen=True)
class Expectation:
    """One turbine's window. `rows` has normalised_wind_ms, and other winds given to it are normalised too."""

    rows: Rows
    turbine: Turbine
    baseline: Baseline
    table: CurveTable
    weather: Floats
    running: Bools
    limited: Bools

    @classmethod
    def of(cls, rows: Rows, turbine: Turbine, baseline: Baseline, site_weather: Floats) -> "Expectation":
        rows = rows.adding(normalised_wind_ms=rows["wind_speed_ms"] * rows["wind_factor"])
        running = is_running(rows, turbine.rated_power_kw)
        limited = is_limited(rows, turbine.rated_power_kw, baseline.setpoint_follows)
        weather = weather_inputs(rows, running, site_weather)
        return cls(rows, turbine, baseline, CurveTable.of(baseline, turbine), weather, running, limited)

    def after(self, skipped: int) -> "Expectation":
        later = self.weather[:, skipped:], self.running[skipped:], self.limited[skipped:]
        return Expectation(self.rows.after(skipped), self.turbine, self.baseline, self.table, *later)

    @cached_property
    def curve(self) -> PowerCurve:
        return self.baseline.curve or generic_curve(self.turbine)

    @cached_property
    def is_explained(self) -> Bools:
        """Where the operator's records account for the power, so that it says nothing of the rotor."""
        return self.limited | self.rows.in_state("fault", "maintenance", "icing", "heating")

    @cached_property
    def sector(self) -> Ints:
        return sector_of(self.rows["site_direction_deg"])

    @cached_property
    def sector_scale(self) -> Floats:
        return self.baseline.noise.in_sector(self.sector)

    @cached_property
    def shift_ms(self) -> Floats:
        return self.curve.shift_ms(or_else(self.rows["normalised_wind_ms"], 6.5), self.weather)

    def power_kw(self, place: Ints, level: Floats | float = 0) -> Floats:
        """Return the power of a running turbine at these places on the grid."""
        table = self.table
        return table.power_kw[place] + table.slope[place] * self.shift_ms + table.gain_kw[place] * level

    def std_kw(self, place: Ints) -> Floats:
        return self.table.std_kw[place] * self.sector_scale

    def available_kw(self, wind_ms: Floats, level: Floats | float) -> Floats:
        """Return the power that could have been made: none in a calm, or while waiting out a storm."""
        turbine, reading_ms = self.turbine, wind_ms / self.rows["wind_factor"]
        was_running = trailing_sum(self.running, self.rows.count(1)) > 0
        storm = latch(
            (reading_ms > turbine.cut_out_ms * np.where(was_running, STORM_SHARE, 1)) & ~self.running,
            self.running | (reading_ms < turbine.cut_out_ms - RESTART_BELOW_CUT_OUT_MS),
        )
        can_run = (reading_ms >= turbine.cut_in_ms) & (reading_ms <= turbine.cut_out_ms) & ~storm
        top_kw = max(turbine.rated_power_kw, float(self.curve.power_kw[self.curve.hours >= 1].max(initial=0)))
        return np.minimum(np.maximum(self.power_kw(grid_place(wind_ms), level), 0), top_kw) * can_run
