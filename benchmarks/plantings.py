"""Plant synthetic faults in real SCADA, to make more winters with known losses.

The mild months of a year of La Haute Borne (ENGIE, Etalab Open Licence 2.0) are cooled to a northern
climate. Their noise, gaps and ordinary stops are real. The ice is synthetic, in shapes drawn at random.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

COLUMNS = {
    "Wind_turbine_name": "turbine_id",
    "P_avg": "power_kw",
    "Ws_avg": "wind_speed_ms",
    "Ot_avg": "temperature_c",
    "Ba_avg": "pitch_deg",
    "Va_avg": "yaw_error_deg",
    "Ya_avg": "nacelle_direction_deg",
    "Wa_avg": "wind_direction_deg",
}
SIGNALS = list(COLUMNS.values())[1:]
HOUR, DAY, DAYS = 6, 144, 270
ICE_SPELLS, CAPS, STOPS, SLOW_ANEMOMETERS = 20, 4, 5, 3


def read_la_haute_borne(path: Path) -> pl.DataFrame:
    """Return the published file under our names, one row per turbine and time."""
    frame = pl.read_csv(path).rename(COLUMNS)
    frame = frame.with_columns(time_utc=pl.col("Date_time").str.to_datetime(time_zone="UTC")).drop(
        "Date_time"
    )
    return frame.unique(["turbine_id", "time_utc"], keep="first").sort("turbine_id", "time_utc")


@dataclass
class Winter:
    """Signals by turbine and row, and what was planted in them."""

    start: datetime
    turbine_ids: list[str]
    signals: dict[str, np.ndarray]
    rng: np.random.Generator
    truth: list[dict[str, Any]] = field(default_factory=list)
    taken: np.ndarray = field(default_factory=lambda: np.zeros(DAYS * DAY, bool))

    def scada(self) -> pl.DataFrame:
        times = pl.datetime_range(self.start, self.start + timedelta(DAYS), "10m", closed="left", eager=True)
        return pl.concat(
            pl.DataFrame(
                {"time_utc": times, **{name: values[k].round(2) for name, values in self.signals.items()}},
                nan_to_null=True,
            ).with_columns(turbine_id=pl.lit(turbine_id))
            for k, turbine_id in enumerate(self.turbine_ids)
        )

    def lower(self, turbine: int, part: slice, power_kw: np.ndarray, cause: str, kind: str) -> None:
        """Replace a turbine's power, and record the energy that this takes away."""
        before_kw = self.signals["power_kw"][turbine, part]
        start, end = (self.start + timedelta(minutes=10 * int(row)) for row in (part.start, part.stop))
        loss_kwh = float(np.nansum(before_kw - power_kw)) / HOUR
        row = {"turbine_id": self.turbine_ids[turbine], "cause": cause, "kind": kind}
        self.truth.append({**row, "start_utc": start, "end_utc": end, "loss_kwh": loss_kwh})
        before_kw[:] = np.where(np.isnan(before_kw), np.nan, power_kw)

    def frosty_spell(self, hours: float, least_mean_kw: float) -> slice:
        """Find an unused spell of frost with wind, in which all turbines are sound."""
        power_kw, wind_ms = self.signals["power_kw"], self.signals["wind_speed_ms"]
        for _ in range(20_000):
            start = int(self.rng.integers(60 * DAY, (DAYS - 4) * DAY))
            part = slice(start, start + int(hours * HOUR))
            wider = slice(part.start - 12 * HOUR, part.stop + 12 * HOUR)
            if (
                not self.taken[wider].any()
                and (self.signals["temperature_c"][:, part] < 0).all()
                and power_kw[:, part].mean() > least_mean_kw
                and power_kw[:, start : start + 4 * HOUR].mean() > 150
                and not ((power_kw[:, wider] <= 0) & (wind_ms[:, wider] > 5.5)).any()
            ):
                self.taken[wider] = True
                return part
        raise ValueError("no frosty spell is left")


def plant_winter(real: pl.DataFrame, year: int, seed: int) -> Winter:
    """Return March to November of a year as August to April, with every kind of fault planted."""
    winter = _cooled(real, year, seed)
    _plant_drift(winter)
    for _ in range(CAPS):
        _plant_cap(winter)
    for _ in range(ICE_SPELLS):
        _plant_ice(winter)
    for number in range(STOPS + SLOW_ANEMOMETERS):
        part, turbine = winter.frosty_spell(winter.rng.uniform(4, 15), 200), int(winter.rng.integers(4))
        if number < STOPS:
            winter.lower(turbine, part, np.full(part.stop - part.start, -3.0), "downtime", "sudden stop")
            winter.signals["pitch_deg"][turbine, part] = 90
        else:
            winter.signals["wind_speed_ms"][turbine, part] *= winter.rng.uniform(0.5, 0.8)
    return winter


def _cooled(real: pl.DataFrame, year: int, seed: int) -> Winter:
    first = datetime(year, 3, 1, tzinfo=UTC)
    real = real.with_columns(row=(pl.col("time_utc") - first).dt.total_minutes() // 10)
    real = real.filter(pl.col("row").is_between(0, DAYS * DAY - 1))
    turbine_ids = real["turbine_id"].unique().sort().to_list()
    signals = {name: np.full((len(turbine_ids), DAYS * DAY), np.nan) for name in SIGNALS}
    for name, values in signals.items():
        values[real["turbine_id"].rank("dense").to_numpy() - 1, real["row"].to_numpy()] = real[
            name
        ].to_numpy()
    mild_c = np.where(signals["temperature_c"] > -50, signals["temperature_c"], np.nan)
    day = np.arange(DAYS * DAY) / DAY
    known = ~np.isnan(mild_c[0])
    season_c = np.polyval(np.polyfit(day[known], mild_c[0, known], 4), day)
    cold_c = 3 + 12 * np.cos(2 * np.pi * (day + 10) / 365) + 0.6 * (mild_c - season_c)
    signals["wind_speed_ms"] *= np.cbrt((cold_c + 273.15) / (mild_c + 273.15))
    signals["temperature_c"] = cold_c
    return Winter(datetime(year, 8, 1, tzinfo=UTC), turbine_ids, signals, np.random.default_rng([year, seed]))


def _plant_drift(winter: Winter) -> None:
    turbine, start = int(winter.rng.integers(4)), int(winter.rng.integers(48, 75)) * DAY
    part = slice(start, start + 75 * DAY)
    share = 0.07 * np.minimum(np.arange(75 * DAY) / (winter.rng.uniform(20, 50) * DAY), 1)
    power_kw = winter.signals["power_kw"][turbine, part]
    winter.lower(turbine, part, power_kw - share * power_kw.clip(0), "underperformance", "slow drift")


def _plant_cap(winter: Winter) -> None:
    part = winter.frosty_spell(winter.rng.uniform(4, 11), 550)
    cap_kw, pitch_follows = winter.rng.uniform(280, 450), winter.rng.random() < 0.7
    for turbine, power_kw in enumerate(winter.signals["power_kw"][:, part]):
        capped_kw = np.minimum(power_kw, cap_kw + winter.rng.normal(0, 3, len(power_kw)))
        winter.signals["pitch_deg"][turbine, part] += pitch_follows * 14 * (1 - capped_kw / power_kw)
        winter.lower(turbine, part, capped_kw, "curtailment", "power cap")


def _plant_ice(winter: Winter) -> None:
    rng = winter.rng
    spell = winter.frosty_spell(rng.uniform(8, 30), 200)
    depth, growth_h, shedding_h = rng.uniform(0.15, 0.6), rng.uniform(1.5, 7), rng.choice([0.1, 1, 4])
    shape = rng.choice(["linear", "saturating", "patchy"])
    for turbine in rng.permutation(4)[: rng.integers(2, 5)]:
        part = slice(spell.start + rng.integers(9), spell.stop + rng.integers(9))
        hours = np.arange(1, part.stop - part.start + 1) / HOUR
        ice = 1 - np.exp(-2 * hours / growth_h) if shape == "saturating" else np.minimum(hours / growth_h, 1)
        if shape == "patchy":
            ice *= 1 - 0.3 * np.sin(hours / rng.uniform(1, 3)) ** 2
        share = depth * rng.uniform(0.8, 1.2) * ice * np.minimum(hours[::-1] / shedding_h, 1)
        power_kw, kind = winter.signals["power_kw"][turbine, part], "running"
        iced_kw = power_kw - share * power_kw.clip(0)
        if depth > 0.4 and rng.random() < 0.4:
            stopped = hours > growth_h * rng.uniform(0.7, 1.5)
            iced_kw[stopped], kind = -3, "running then stopped"
            winter.signals["pitch_deg"][turbine, part][stopped] = 90
        if rng.random() < 0.3:
            frozen = np.clip((hours - growth_h) / rng.choice([0.1, 2]), 0, 1)
            winter.signals["wind_speed_ms"][turbine, part] *= 1 - rng.uniform(0.2, 0.5) * frozen
            kind += " + anemometer low"
        winter.lower(turbine, part, iced_kw, "icing", kind)
