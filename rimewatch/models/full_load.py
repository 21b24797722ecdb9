"""Ice above rated wind. Power stays at rated there, but the blades need less pitch to hold it."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.operation import FULL_LOAD
from rimewatch.models.packing import packable
from rimewatch.models.rows import Rows
from rimewatch.models.series import Bools, Floats, trailing_mean

BINS = 30
BIN_DEG = 1
LEAST_BIN_H = 1
SMOOTHING_H = 1.5
# The wind that the pitch implies, as a share of the wind measured.
STARVED_BELOW = 0.93


def at_full_load(rows: Rows, rated_kw: float) -> Bools:
    return rows["power_kw"] > FULL_LOAD * rated_kw


@packable
@dataclass(frozen=True)
class PitchCurve:
    """By degree of pitch at full load: the hours seen, and their sums of pitch and of wind."""

    sums: Floats

    @classmethod
    def unknown(cls) -> "PitchCurve":
        return cls(np.zeros((3, BINS)))

    def learning(self, rows: Rows, rated_kw: float, clean: Bools) -> "PitchCurve":
        pitch_deg, wind_ms = rows["pitch_deg"], rows["normalised_wind_ms"]
        used = clean & at_full_load(rows, rated_kw) & (pitch_deg >= 0) & (pitch_deg < BINS * BIN_DEG)
        place = (pitch_deg[used] / BIN_DEG).astype(int)
        added = np.array([np.bincount(place, term, BINS) for term in (None, pitch_deg[used], wind_ms[used])])
        return PitchCurve(self.sums * np.where(added[0] > 0, 0.8, 1) + added * rows.period_h)

    def wind_share(self, rows: Rows, rated_kw: float) -> Floats:
        """Return the wind that recent pitch implies over the wind measured; unknown at part load."""
        hours, pitch_deg, wind_ms = self.sums[:, self.sums[0] >= LEAST_BIN_H]
        if len(hours) < 3:
            return np.full(rows.length, np.nan)
        implied_ms = np.interp(rows["pitch_deg"], pitch_deg / hours, wind_ms / hours, right=np.nan)
        share = implied_ms / np.where(
            at_full_load(rows, rated_kw), rows["normalised_wind_ms"].clip(1), np.nan
        )
        return trailing_mean(share, rows.count(SMOOTHING_H))
