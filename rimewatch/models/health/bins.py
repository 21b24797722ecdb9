"""The method of bins (IEC 61400-12-1): any signal's mean and scatter by half a metre per second of wind."""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats

BIN_MS = 0.5
BINS = 61
# Half an hour of ten-minute rows, as the standard asks.
LEAST_ROWS = 3


@packable
@dataclass(frozen=True)
class Bins:
    """By bin: the number of rows, and the sums of wind, of the signal and of its square."""

    sums: Floats

    @classmethod
    def of(cls, wind_ms: Floats, values: Floats) -> "Bins":
        known = (wind_ms < (BINS - 0.5) * BIN_MS) & ~np.isnan(values)
        wind_ms, values = wind_ms[known], values[known]
        place = (wind_ms / BIN_MS + 0.5).astype(int)
        return cls(np.array([np.bincount(place, term, BINS) for term in (None, wind_ms, values, values**2)]))

    def plus(self, newer: "Bins", kept: float) -> "Bins":
        """Add newer rows. A bin forgets only when it gets new ones, so a rare storm is remembered."""
        return Bins(self.sums * np.where(newer.sums[0] >= LEAST_ROWS, kept, 1) + newer.sums)

    def filled(self, least_rows: int = LEAST_ROWS) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return centre, rows, mean wind, mean and standard deviation of the bins with enough rows."""
        used = np.flatnonzero(self.sums[0] >= least_rows)
        rows, wind, total, squares = self.sums[:, used]
        variance = np.maximum(squares - total**2 / rows, 0) / np.where(rows > 1, rows - 1, np.nan)
        return used * BIN_MS, rows, wind / rows, total / rows, np.sqrt(variance)

    def look_up(self, wind_ms: Floats, least_rows: int = LEAST_ROWS) -> tuple[Floats, Floats, Bools]:
        """Return the mean and deviation at each wind speed, and whether that lies outside the bins."""
        centre_ms, _, mean_ms, mean, std = self.filled(least_rows)
        if not len(centre_ms):
            unknown = np.full(len(wind_ms), np.nan)
            return unknown, unknown, ~np.isnan(wind_ms)
        outside = (wind_ms < centre_ms[0] - BIN_MS / 2) | (wind_ms > centre_ms[-1] + BIN_MS / 2)
        both = np.interp(wind_ms, mean_ms, mean + 1j * std)  # one search serves both
        return np.where(np.isnan(wind_ms), np.nan, both.real), both.imag, outside
