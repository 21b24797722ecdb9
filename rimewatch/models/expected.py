"""Expected power from the best wind there is: own anemometer, then neighbours, then a mast or lidar."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rimewatch.fleet.settings.plant import Turbine
from rimewatch.models import anemometer, operation
from rimewatch.models.baseline import Baseline
from rimewatch.models.conditions import site_inputs, weather_inputs
from rimewatch.models.neighbours import WindTransfer, combine, sector_of
from rimewatch.models.noise import Noise, borrowed_wind_std_kw
from rimewatch.models.power_curve import PowerCurve, generic_curve
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, Ints, in_quadrature, latch

SOURCES = ("own_anemometer", "neighbours", "met", "no_wind", "no_baseline")
OWN, NEIGHBOURS, MET, NO_WIND, NO_BASELINE = range(len(SOURCES))
# A standing rotor changes the flow at its anemometer, and may not be facing the wind.
STOPPED_WITNESS_VARIANCE = 2.5
RESTART_BELOW_CUT_OUT_MS = 5


@dataclass(frozen=True)
class Estimate:
    """Expected power by one wind speed, before the season's level is added."""

    wind_ms: Floats
    unlevelled_kw: Floats
    gain_kw: Floats
    typical_std_kw: Floats
    std_kw: Floats
    can_run: Bools
    top_kw: float

    def power_kw(self, wind_gain: Floats | float, part: tuple[slice, ...] = ()) -> Floats:
        levelled_kw = self.unlevelled_kw[part] + wind_gain * self.gain_kw[part]
        return np.minimum(np.maximum(levelled_kw, 0), self.top_kw) * self.can_run[part]


@dataclass(frozen=True)
class View:
    """One turbine's window, with its wind checked. `rows` has gained normalised_wind_ms.

    sources_ms: the readings of its neighbours, then of the mast. witnesses_ms: the same, less the doubted.
    """

    rows: Rows
    weather: Floats
    own: Estimate
    borrowed: Estimate
    borrowed_source: Ints
    borrowed_reading_ms: Floats
    sources_ms: Floats
    witnesses_ms: Floats
    doubts: anemometer.Doubts


def view_site(
    all_rows: Sequence[Rows],
    turbines: Sequence[Turbine],
    baselines: Sequence[Baseline],
    transfers: Sequence[WindTransfer],
    neighbours: Sequence[list[int]],
) -> list[View]:
    """Estimate every turbine's power in both ways, and judge every anemometer."""
    sector = sector_of(all_rows[0]["site_direction_deg"])
    readings_ms = np.array([rows["wind_speed_ms"] for rows in all_rows])
    shared = site_inputs(all_rows[0])
    checks = [_OwnCheck(*each, shared) for each in zip(all_rows, turbines, baselines, strict=True)]
    trusted_ms = readings_ms.copy()
    sources_ms = [
        np.vstack([readings_ms[near], rows["met_wind_speed_ms"]])
        for near, rows in zip(neighbours, all_rows, strict=True)
    ]
    for k, check in enumerate(checks):
        highest_ms = np.fmax.reduce(transfers[k].estimates(sources_ms[k], sector)[0], axis=0)
        trusted_ms[k, anemometer.unfit_as_witness(check.rows, highest_ms, check.surplus, check.agrees)] = (
            np.nan
        )
    inflation = np.where([check.running for check in checks], 1, STOPPED_WITNESS_VARIANCE)
    views = []
    for k, check in enumerate(checks):
        witnesses_ms = np.vstack([trusted_ms[neighbours[k]], sources_ms[k][-1]])
        estimates_ms, variances = transfers[k].estimates(witnesses_ms, sector)
        wind_ms, spread = combine(estimates_ms[:-1], variances[:-1] * inflation[neighbours[k]])
        by_mast = np.isnan(wind_ms)
        wind_ms = np.where(by_mast, estimates_ms[-1], wind_ms)
        spread = np.where(by_mast, np.sqrt(variances[-1]), spread)
        borrowed, doubts = check.against(wind_ms, spread)
        source = np.where(by_mast, MET, NEIGHBOURS)
        views.append(
            View(
                check.rows,
                check.weather,
                check.own,
                borrowed,
                source,
                wind_ms,
                sources_ms[k],
                witnesses_ms,
                doubts,
            )
        )
    return views


class _OwnCheck:
    """A turbine's power set against its own anemometer."""

    def __init__(self, rows: Rows, turbine: Turbine, baseline: Baseline, site_weather: Floats) -> None:
        self.rows = rows.adding(normalised_wind_ms=rows["wind_speed_ms"] * rows["wind_factor"])
        self.turbine, self.baseline = turbine, baseline
        self.running = operation.is_running(rows, turbine.rated_power_kw)
        self.weather = weather_inputs(rows, self.running, site_weather)
        self.curve: PowerCurve = baseline.curve or generic_curve(turbine)
        self.own = self._estimate(rows["wind_speed_ms"], None, baseline.own_noise)
        expected_kw = self.own.power_kw(baseline.level.wind_gain)
        self.surplus = anemometer.surplus(rows, expected_kw, self.own.std_kw)
        self.agrees = self.running & (np.abs(rows["power_kw"] - expected_kw) < 2.5 * self.own.std_kw)

    def against(self, wind_ms: Floats, spread: Floats) -> tuple[Estimate, anemometer.Doubts]:
        borrowed = self._estimate(wind_ms, spread, self.baseline.borrowed_noise)
        fits = self.rows["power_kw"] > 0.9 * borrowed.power_kw(self.baseline.level.wind_gain)
        return borrowed, anemometer.doubt(self.rows, wind_ms, self.surplus, self.agrees, fits & self.running)

    def _estimate(self, reading_ms: Floats, spread: Floats | None, noise: Noise) -> Estimate:
        curve, turbine = self.curve, self.turbine
        wind_ms = reading_ms * self.rows["wind_factor"]
        on_curve = curve.on(wind_ms)
        power_kw, typical_kw = on_curve.in_weather(self.weather), on_curve.typical_std_kw
        if spread is not None:
            # The curve is bent, so the mean over an uncertain wind is not the power at the mean wind.
            either_side_kw = curve.at(wind_ms * (1 + spread)) + curve.at(wind_ms * (1 - spread))
            power_kw = power_kw + either_side_kw / 2 - on_curve.power_kw
            typical_kw = borrowed_wind_std_kw(on_curve, spread)
        if self.baseline.curve is None:
            power_kw = np.full(len(wind_ms), np.nan)
        # Gusts trip the storm stop before the mean gets there, and it restarts well below.
        storm = latch(
            (reading_ms > 0.88 * turbine.cut_out_ms) & ~self.running,
            self.running | (reading_ms < turbine.cut_out_ms - RESTART_BELOW_CUT_OUT_MS),
        )
        return Estimate(
            wind_ms,
            power_kw,
            on_curve.gain_kw,
            typical_kw,
            in_quadrature(typical_kw * noise.scale(wind_ms), curve.unseen_std_kw(wind_ms)),
            (reading_ms >= turbine.cut_in_ms) & (reading_ms <= turbine.cut_out_ms) & ~storm,
            max(turbine.rated_power_kw, float(curve.power_kw[curve.hours >= 1].max(initial=0))),
        )
