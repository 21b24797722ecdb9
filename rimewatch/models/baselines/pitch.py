"""The pitch that is normal at each wind speed. More of it holds power back, and less makes up for ice."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.baselines.power_curve import KNOTS, KNOTS_MS, nearest_knot
from rimewatch.models.packing import packable
from rimewatch.models.series import Floats, or_else, quantiles

LEAST_ROWS = 12
LEAST_STD_DEG = 0.4


@packable
@dataclass(frozen=True)
class PitchCurve:
    """By knot: the median wind, the median pitch and its deviation. NaN where nothing was seen."""

    table: Floats

    @classmethod
    def unknown(cls) -> "PitchCurve":
        return cls(np.full((3, KNOTS), np.nan))

    def learning(self, wind_ms: Floats, pitch_deg: Floats) -> "PitchCurve":
        known = ~np.isnan(wind_ms + pitch_deg)
        wind_ms, pitch_deg, table = wind_ms[known], pitch_deg[known], self.table.copy()
        knot = nearest_knot(wind_ms)
        for k in np.flatnonzero(np.bincount(knot) >= LEAST_ROWS):
            here = knot == k
            low, middle, high = quantiles(pitch_deg[here], 0.16, 0.5, 0.84)
            seen = np.array([wind_ms[here].mean(), middle, (high - low) / 2])
            table[:, k] = or_else((table[:, k] + seen) / 2, seen)
        return PitchCurve(table)

    def normal_deg(self, wind_ms: Floats) -> tuple[Floats, Floats]:
        """Return the normal pitch and its deviation; unknown in stronger wind than was seen."""
        seen_ms, pitch_deg, std_deg = self.table[:, ~np.isnan(self.table[0])]
        if not len(seen_ms):
            seen_ms, pitch_deg, std_deg = KNOTS_MS, *self.table[1:]
        normal_deg = np.interp(wind_ms, seen_ms, pitch_deg, right=np.nan)
        return normal_deg, np.interp(wind_ms, seen_ms, std_deg) + LEAST_STD_DEG
